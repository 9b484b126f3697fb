import pytest

from tests.edge.agent import Agent


@pytest.fixture
def agent(tmp_path):
    agent = Agent(tmp_path)
    yield agent
    agent.bus.close()
