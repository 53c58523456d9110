"""What wtgym uses of Numba beyond its documented interfaces. A failure here names what has moved."""

import functools
import inspect
import pkgutil
import re
import tomllib
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
USED = [
    ("caching.IndexDataCacheFile", "_load_index _dump load save"),
    ("caching.FunctionCache", "_index_key cache_path"),
    ("codegen.JITCodeLibrary", "_optimize_final_module _finalize_final_module get_pointer_to_function"),
    ("codegen.JITCPUCodegen", "set_env"),
    ("cpu.CPUContext", "make_array codegen get_abi_sizeof get_data_type get_value_type cast get_dummy_value"),
    ("compiler.Flags", "nrt no_cfunc_wrapper forceinline"),
    ("imputils", "impl_ret_borrowed"),
    ("cgutils", "alloca_once raw_memcpy get_or_insert_function for_range_slice pack_array unpack_tuple"),
]


@pytest.mark.parametrize(
    ("place", "name"), [(place, name) for place, names in USED for name in names.split()]
)
def test_numba_still_has(place, name):
    assert hasattr(pkgutil.resolve_name(f"numba.core.{place}"), name), f"numba.core.{place} has lost {name}"


@pytest.mark.parametrize(
    "path",
    [
        "_cache._impl.filename_base",
        "_cache._cache_file._source_stamp",
        "_cache._cache_file._version",
        "targetctx",
    ],
)
def test_a_cached_function_still_has(path):
    assert functools.reduce(getattr, path.split("."), numba.njit(cache=True)(lambda: 1)) is not None


def test_a_compiler_still_takes_its_library_third():
    from numba.core.compiler import Compiler

    assert list(inspect.signature(Compiler).parameters)[:3] == ["typingctx", "targetctx", "library"]


def test_only_one_file_reaches_into_numba_whose_version_has_an_upper_bound():
    sources = [file for folder in ("wtgym", "agents", "train") for file in (ROOT / folder).rglob("*.py")]
    private = re.compile(r"numba\.(core|cpython|np)\b|\._cache\b|\.make_array\(|_nrt")
    assert [file.name for file in sources if private.search(file.read_text(encoding="utf-8"))] == [
        "_numba.py"
    ]
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    (allowed,) = (need.specifier for need in map(Requirement, needs) if need.name == "numba")
    assert numba.__version__ in allowed
    assert "0.999" not in allowed
