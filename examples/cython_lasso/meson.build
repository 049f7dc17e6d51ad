project('cython-lasso', 'c', 'cython')

py = import('python').find_installation(pure: false)
include = run_command(
  py, '-c', 'import nysadmm; print(nysadmm.get_include())', check: true,
).stdout().strip()

py.extension_module(
  'cython_lasso', 'cython_lasso.pyx',
  cython_args: '-I' + include,
  c_args: '-I' + include,
  install: true,
)
