import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.support.data import random_trial

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=12,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.filter_too_much],
)
# For a search outside CI, with --hypothesis-profile=long. Shrinking a trial takes many minutes.
settings.register_profile(
    "long",
    settings.get_profile("seeded"),
    derandomize=False,
    max_examples=250,
    phases=[Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture
def trial():
    return random_trial(1, 80)


def pytest_collection_modifyitems(items):
    # A seed draws other trials under another version of Hypothesis, and a thin one earns cautions.
    ignored = pytest.mark.filterwarnings("ignore::sksurvseq.exceptions.MonitoringWarning")
    for item in items:
        if getattr(getattr(item, "obj", None), "is_hypothesis_test", False):
            item.add_marker(ignored)
