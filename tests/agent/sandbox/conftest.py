import pytest

from tests.agent.sandbox.kit import Sandbox


@pytest.fixture
def box():
    return Sandbox()
