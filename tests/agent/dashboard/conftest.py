import shutil
import threading
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from agent.dashboard.auth import Access
from agent.dashboard.dashboard import Dashboard
from agent.dashboard.server import make_app, make_server, url_of
from agent.net.serving import listen
from storage.database import Database
from tests.support.world import World


@pytest.fixture
def address(tmp_path):
    return str(tmp_path / "finishthem.db")


@pytest.fixture(scope="session")
def _migrated(tmp_path_factory):
    file = tmp_path_factory.mktemp("web") / "empty.db"
    Database(str(file)).close()
    return file


@pytest.fixture
def sqlite_world(tmp_path, address, _migrated):
    """Like `make_world`, for what does not depend on the engine."""
    with ExitStack() as stack:

        def make(**options):
            if not Path(address).exists():
                shutil.copy(_migrated, address)
            return World(tmp_path, stack.enter_context(closing(Database(address))), **options)

        yield make


@contextmanager
def _serving(dashboard, access):
    server = make_server(make_app(dashboard, access))
    with listen(0) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield url_of(listener)
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def serve(address):
    """Always on loopback, whatever `access` believes. Returns the base URL."""
    with ExitStack() as stack:
        yield lambda access=Access(True): stack.enter_context(_serving(Dashboard(address), access))  # noqa: B008
