import pytest

from tests.agent.sandbox.mturk.kit import Sandbox


@pytest.fixture
def box():
    return Sandbox()
