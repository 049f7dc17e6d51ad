project('c-ridge', 'c')

py = import('python').find_installation(pure: false)
found = run_command(
  py, '-c', '''
import nysadmm, scipy_openblas32 as blas
print(nysadmm.get_include(), blas.get_include_dir(), blas.get_lib_dir(), sep="\n")
''', check: true,
).stdout().strip().split('\n')

py.extension_module(
  '_ridge', 'ridge.c',
  c_args: ['-I' + found[0], '-I' + found[1]],
  link_args: ['-L' + found[2], '-lscipy_openblas'],
  subdir: 'c_ridge',
  install: true,
)
py.install_sources('c_ridge/__init__.py', subdir: 'c_ridge')
