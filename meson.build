project(
  'basketppmx',
  'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src/ppmx_core')
install_subdir(
  'python/basketppmx',
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: ['__pycache__', '_data/__pycache__', '_model/__pycache__'],
)
