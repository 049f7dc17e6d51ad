project(
  'nysadmm', 'c', 'cython',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)

subdir('src/_core')
install_subdir('src/nysadmm', install_dir: py.get_install_dir())
