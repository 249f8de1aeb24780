project(
  'psnp-fast', 'c', 'cython',
  version: '0.4.0',
  meson_version: '>=1.3',
  # gnu11, unlike c11, lets the compiler fuse multiplications and additions.
  default_options: ['c_std=gnu11,c11', 'buildtype=release'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
libomp = get_option('libomp')
if libomp == ''
  openmp = dependency('openmp', required: get_option('openmp'))
else
  # Apple's clang understands OpenMP, but must be told where its library is.
  openmp = declare_dependency(
    compile_args: ['-Xclang', '-fopenmp', '-I' + libomp / 'include'],
    link_args: ['-L' + libomp / 'lib', '-lomp', '-Wl,-rpath,' + libomp / 'lib'],
  )
endif
libraries = [openmp, cc.find_library('m', required: false)]

# Neither flag changes a result; they let loops with comparisons and roots be vectorised.
c_args = cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math')
# A bounds-checked build leaves the clones out: it compiles much sooner, and tests the code that old processors run.
# clang 14 accepts them, but miscompiles a call that comes before the function's definition.
if not get_option('boundscheck') and cc.get_id() == 'gcc' and cc.links('''
    __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
    static int twice(int n) { return 2 * n; }
    int main(int argc, char **argv) { return twice(argc); }''',
  args: '-Werror', name: 'run-time choice of vector instructions')
  c_args += '-DPSNP_HAS_CLONES'
endif

cython_args = [
  '-Xboundscheck=' + get_option('boundscheck').to_string('True', 'False'),
  '-Xwraparound=False', '-Xcdivision=True', '-Xinitializedcheck=False',
  # Kernels that call each other share the declarations in psnp_fast/_kernels/*.pxd.
  '-I', meson.project_source_root(), '-I', meson.project_source_root() / 'src',
]

foreach source : [
  'bands', 'batch', 'columns', 'core', 'core/coordinate_descent', 'core/newton', 'core/point', 'core/swaps',
  'exact/perspective', 'exact/subsets', 'fista', 'forms', 'libsvm', 'losses', 'prox', 'rows', 'transpose', 'working_set',
]
  name = source.split('/')[-1]
  py.extension_module(
    name, 'src' / source + '.pyx',
    c_args: c_args,
    cython_args: [cython_args, '--module-name', 'psnp_fast._kernels.' + name],
    dependencies: libraries,
    include_directories: 'src',
    limited_api: '3.11',
    subdir: 'psnp_fast/_kernels',
    install: true,
  )
endforeach

# The files are listed as the build is configured, so that a new one needs no edit here and no cache is installed.
listed = run_command(py, '-c', '''
import pathlib, sys
root = pathlib.Path(sys.argv[1])
for path in sorted(root.glob("psnp_fast/**/*")):
    if path.suffix in (".py", ".pyi", ".typed"):
        print(path.relative_to(root).as_posix())
''', meson.project_source_root(), check: true)
py.install_sources(listed.stdout().split(), preserve_path: true)
