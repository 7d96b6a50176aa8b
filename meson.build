project(
  'basketppmx',
  'c', 'cython',
  version: '0.6.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src/ppmx_core')
caches = ['__pycache__']
foreach folder : [
  '_cells', '_charts', '_claims', '_cli', '_covariates', '_decision', '_design', '_endpoints',
  '_figures', '_live', '_model', '_output', '_plain', '_regressions', '_report', '_running',
  '_simulation', '_study', '_tables', '_trial', '_tuning',
]
  caches += folder / '__pycache__'
endforeach
install_subdir(
  'python/basketppmx',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: caches,
  exclude_files: ['_plain/loops.pyx', '_model/spread.pyx'],
)
foreach folder, name : {'_plain': 'loops', '_model': 'spread'}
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
