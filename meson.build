project(
  'basketppmx',
  'c', 'cython',
  version: '0.6.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src/ppmx_core')
folders = [
  '_analysis', '_analysis/claims', '_analysis/decision', '_analysis/models', '_analysis/posterior',
  '_cli',
  '_data', '_data/formats', '_data/reading', '_data/tables',
  '_design',
  '_live',
  '_output',
  '_report', '_report/drawing', '_report/figures', '_report/pages',
  '_simulation', '_simulation/engines', '_simulation/studies', '_simulation/trials',
  '_simulation/tuning',
  '_stats', '_stats/endpoints', '_stats/frequentist',
]
caches = ['__pycache__']
foreach folder : folders
  caches += folder / '__pycache__'
endforeach
install_subdir(
  'python/basketppmx',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: caches,
  exclude_files: ['_stats/frequentist/loops.pyx', '_analysis/posterior/spread.pyx'],
)
foreach folder, name : {'_stats/frequentist': 'loops', '_analysis/posterior': 'spread'}
  py.extension_module(
    name,
    'python/basketppmx' / folder / name + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    dependencies: dependencies,
    install: true,
    subdir: 'basketppmx' / folder,
  )
endforeach
