import signal
import threading

import pytest
from hypothesis import HealthCheck, Phase, settings

from pyomo_splithorizon import budgets

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a solve takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def ctrl_c():
    """Let SIGINT interrupt, though a background job ignores it, and give a way to send it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def brief_search(monkeypatch):
    """Give the store tables little work, where a test is not about the last digits of the gap."""
    monkeypatch.setattr(budgets, "TABLE_WORK", 1.0)
