import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _private_autosaves(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("NAPARI_RESTORE_AUTOSAVE", str(tmp_path_factory.getbasetemp() / "autosaves"))
