project(
  'basketppmx',
  'c', 'cython',
  version: '0.2.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src/ppmx_core')
caches = ['__pycache__']
foreach folder : [
  '_cli', '_decision', '_design', '_live', '_model', '_output', '_report', '_running',
  '_simulation', '_study', '_tables', '_trial',
]
  caches += folder / '__pycache__'
endforeach
install_subdir(
  'python/basketppmx',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: caches,
)
