cc = meson.get_compiler('c')

checked = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xauto_pickle=False',
  '-I' + meson.project_source_root() / 'src',
]

# Fused multiply-adds round differently, and only some processors have them. Without them every
# vector path gives the same draws.
c_args = cc.get_supported_arguments('-ffp-contract=off', '-fno-math-errno', '-finline-limit=1500')
c_args += '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION'

# numpy ships its samplers as a static library. The headers are passed as a flag because meson
# refuses an absolute include directory inside the project, where a virtual environment may be.
numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()
dependencies = [
  declare_dependency(compile_args: '-I' + numpy_include),
  cc.find_library('npyrandom', dirs: numpy_include / '../../random/lib'),
  cc.find_library('npymath', dirs: numpy_include / '../lib'),
  cc.find_library('m', required: false),
]

# Module name: source file and compiler flags.
modules = {'_kernel_portable': ['kernels/kernel.pyx', []]}
foreach name : [
  '_blocks', '_chain', '_clusters', '_kernel', '_mixture', '_model', '_regression', '_sharing',
  '_tables',
]
  modules += {name: [name + '.pyx', []]}
endforeach

# Only these two modules may hold wider instructions. _paths.py imports one after asking the
# processor. MinGW cannot align vectors on the stack, so Windows keeps to the portable path.
if (
  host_machine.cpu_family() == 'x86_64'
  and host_machine.system() != 'windows'
  and cc.get_argument_syntax() == 'gcc'
)
  modules += {
    '_kernel_avx2': ['kernels/kernel.pyx', ['-DPPMX_AVX2', '-mavx2']],
    '_kernel_avx512': [
      'kernels/kernel.pyx',
      ['-DPPMX_AVX512', '-mavx512f', '-mavx512dq', '-mavx512vl'],
    ],
  }
endif

# One copy of Cython's memoryview code for all modules halves the time to build.
shared = custom_target(
  output: '_cython_shared.c',
  command: [meson.get_compiler('cython').cmd_array(), '-3', '--generate-shared=@OUTPUT@'],
)
py.extension_module('_cython_shared', shared, install: true, subdir: 'ppmx_core')
cython_args += '--shared=ppmx_core._cython_shared'

foreach name, module : modules
  py.extension_module(
    name,
    module[0],
    cython_args: cython_args + ['--module-name', 'ppmx_core.' + name],
    c_args: c_args + module[1],
    dependencies: dependencies,
    install: true,
    subdir: 'ppmx_core',
  )
endforeach

py.install_sources(
  '__init__.py',
  '_draws.py',
  '_effect_prior.py',
  '_effects.py',
  '_encoding.py',
  '_errors.py',
  '_inputs.py',
  '_partitions.py',
  '_paths.py',
  '_predictive.py',
  '_prior.py',
  '_run.py',
  '_sample.py',
  '_schedule.py',
  '_starts.py',
  '_storage.py',
  '_threads.py',
  '_chain.pyi',
  '_kernel.pyi',
  '_mixture.pyi',
  '_model.pyi',
  '_regression.pyi',
  '_sharing.pyi',
  '_tables.pyi',
  'py.typed',
  subdir: 'ppmx_core',
)
