import pytest

from sympy_unidyn.lattice.engine import stepping as engine


@pytest.fixture
def use_engine(monkeypatch):
    """Force every step onto one Pauli engine, whatever its size."""

    def use(name):
        products = {"plain": float("inf"), "compiled": -1}[name]
        monkeypatch.setattr(engine, "PRODUCTS_PER_STEP", products)
        monkeypatch.setattr(engine, "PRODUCTS_PER_LOADING", products)
        if name == "compiled":  # jobs as small as these would otherwise never meet threads
            monkeypatch.setattr("sympy_unidyn.lattice.engine.compiled_steps.LEAST_THREADED_SHARD", 0)

    return use


@pytest.fixture(params=["plain", "compiled"])
def each_engine(request, use_engine):
    use_engine(request.param)


@pytest.fixture
def compiled(use_engine):
    use_engine("compiled")
