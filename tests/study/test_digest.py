import os
import subprocess
import sys

import pytest

from matvec_games.study.digest import Opaque, digest
from tests.referee import ROOT

PRELUDE = """
import collections, dataclasses, enum, functools, re, threading, types
import numpy as np, scipy.sparse as sp, matvec_games as mg
"""
# Cells of a notebook, which have no source file. Each makes a `value` that depends on N.
CELLS = [
    "class C:\n def f(self): return N\nvalue = C()",
    "class B:\n def f(self): return N\nclass C(B): pass\nvalue = C()",
    "class C:\n step = N\nvalue = C()",
    "class C:\n @property\n def f(self): return N\nvalue = C()",
    "class C:\n @staticmethod\n def f(): return [N for _ in 'a']\nvalue = C()",
    "class C:\n @functools.cached_property\n def f(self): return 0\nvalue = C(); value.f = N",
    "class B: __slots__ = ('__a',)\nclass C(B): pass\nvalue = C(); value._B__a = np.full(2, N)",
    "class C:\n def __getstate__(self): return {}\nvalue = C(); value.a = N",
    "class C:\n def f(self): pass\nc = C(); c.a, c.me = N, c; value = c.f",
    "class C(list): pass\nvalue = C([N])",
    "class C(enum.Enum): A = N\nvalue = C.A",
    "@dataclasses.dataclass(frozen=True, slots=True)\nclass C: a: int = N\nvalue = C()",
    "value = dataclasses.make_dataclass('C', [], namespace={'f': lambda self: N})()",
    "value = collections.namedtuple('C', 'a')(N)",
    "data = np.full(3, N)\ndef helper(): return data\ndef value(): return helper()",
    "def make(a): return lambda: lambda: a\nvalue = make(N)",
    "def value(*, a=N): pass",
    "@functools.cache\ndef value(): return N",
    "@functools.wraps(np.mean)\ndef value(): return N",
    "mine = types.ModuleType('mine'); mine.a = N\ndef value(): return mine.a",
    "value = functools.partial(max, N)",
    "value = np.full(2, N).dot",
    "value = [np.sin, np.cos, np.tan][N]",
    "value = N\nfor _ in range(40): value = [value]",
    "value = {'a', 'b', 'c', str(N)}",
    "value = collections.deque([N])",
    "value = re.compile('a' * N)",
    "value = np.array([[N], 0], object)",
    "value = np.zeros(2, ['', 'i8', 'f8'][N])",
    "value = np.ma.array([0, 0], mask=[0, N - 1])",
    "value = np.random.default_rng(N)",
    "value = sp.csr_array(N * np.eye(2))",
    "value = mg.methods.Guarded(mg.Subspace(directions=8 * N))",
    "value = mg.costs.Conjugate(mg.costs.Stack([(2, mg.costs.Squares([0, N]))]))",
]


def typed(cell, number=1):
    scope = {"__name__": "__main__"}
    exec(PRELUDE + cell.replace("N", str(number)), scope)
    return scope["value"]


@pytest.mark.parametrize("cell", CELLS)
def test_the_same_cell_has_the_same_digest_and_an_edited_one_another(cell):
    assert digest(typed(cell)) == digest(typed("\n\n" + cell)) != digest(typed(cell, 2))


def test_another_process_agrees():
    code = "from tests.study.test_digest import *; print(*(digest(typed(c)) for c in CELLS))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
    assert printed.decode().split() == [digest(typed(cell)) for cell in CELLS]


@pytest.mark.parametrize(
    "cell",
    [
        "value = [threading.Lock()]",
        "value = (a for a in 'ab')",
        "def value(): return globals()['data']",
        "def value(): import a_module_of_mine",
        "value = []\nfor _ in range(5000): value = [value]",
    ],
)
def test_what_cannot_be_read_is_refused(cell):
    with pytest.raises(Opaque):
        digest(typed(cell))
