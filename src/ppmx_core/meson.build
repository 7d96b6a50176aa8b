fs = import('fs')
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

# A module's path in the package: its source file and compiler flags.
vector_kernel = '_moves/vector_kernel.pyx'
modules = {'_moves/kernel_portable': [vector_kernel, []]}
foreach path : [
  '_chain/chain',
  '_clusters/blocks',
  '_clusters/clusters',
  '_clusters/grid',
  '_clusters/group',
  '_clusters/slices',
  '_effects/memberships',
  '_effects/regression',
  '_effects/sharing',
  '_kernels/kernel',
  '_moves/hamiltonian',
  '_numerics/tables',
  '_numerics/tails',
  '_problem/model',
  '_rates/summing',
  '_results/mixture',
]
  modules += {path: [path + '.pyx', []]}
endforeach

# Only these two modules may hold wider instructions. paths.py imports one after asking the
# processor. MinGW cannot align vectors on the stack, so Windows keeps to the portable path.
if (
  host_machine.cpu_family() == 'x86_64'
  and host_machine.system() != 'windows'
  and cc.get_argument_syntax() == 'gcc'
)
  modules += {
    '_moves/kernel_avx2': [vector_kernel, ['-DPPMX_AVX2', '-mavx2']],
    '_moves/kernel_avx512': [
      vector_kernel,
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

foreach path, module : modules
  py.extension_module(
    fs.name(path),
    module[0],
    cython_args: cython_args + ['--module-name', 'ppmx_core.' + path.replace('/', '.')],
    c_args: c_args + module[1],
    include_directories: '_numerics',
    dependencies: dependencies,
    install: true,
    subdir: 'ppmx_core' / fs.parent(path),
  )
endforeach

py.install_sources(
  'py.typed',
  '__init__.py',
  '_arrays.py',
  '_checks.py',
  '_cores.py',
  '_sample.py',
  '_threads.py',
  '_chain/__init__.py',
  '_chain/chain.pyi',
  '_chain/run.py',
  '_chain/schedule.py',
  '_chain/starts.py',
  '_clusters/__init__.py',
  '_effects/__init__.py',
  '_effects/effects.py',
  '_effects/memberships.pyi',
  '_effects/prior.py',
  '_effects/regression.pyi',
  '_effects/sharing.pyi',
  '_kernels/__init__.py',
  '_kernels/kernel.pyi',
  '_kernels/paths.py',
  '_moves/__init__.py',
  '_numerics/__init__.py',
  '_numerics/tables.pyi',
  '_problem/__init__.py',
  '_problem/encoding.py',
  '_problem/inputs.py',
  '_problem/model.pyi',
  '_problem/prior.py',
  '_problem/problem.py',
  '_rates/__init__.py',
  '_rates/summing.pyi',
  '_rates/rates.py',
  '_rates/table.py',
  '_results/__init__.py',
  '_results/draws.py',
  '_results/mixture.pyi',
  '_results/partitions.py',
  '_results/predictive.py',
  '_results/storage.py',
  subdir: 'ppmx_core',
  preserve_path: true,
)
