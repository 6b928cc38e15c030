import io
import tempfile
import zipfile

import numpy as np
import pytest

from agent.errors import BadInput
from agent.state import policy_format
from agent.state.policy_cache import CachedPolicy
from agent.state.policy_format import pack, unpack
from policies.offers import Offer
from policies.table import TablePolicy

MENU = tuple(Offer(cents, 1, 2, 3) for cents in range(200))
# Random entries do not compress, so this one is large enough to be shelved.
POLICY = TablePolicy(MENU, np.random.default_rng(0).integers(200, size=(40, 4000), dtype=np.uint8))


def test_a_stored_policy_is_plain_arrays_with_a_version():
    stored = pack(POLICY)
    assert sorted(zipfile.ZipFile(io.BytesIO(stored)).namelist()) == [
        "kind.npy",
        "menu.npy",
        "policy.table.npy",
        "version.npy",
    ]
    assert np.load(io.BytesIO(stored), allow_pickle=False)["version"] == 2
    assert unpack(stored).menu == MENU


def test_a_policy_from_a_newer_version_is_refused(monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(policy_format, "VERSION", 3)
        stored = pack(POLICY)
    with pytest.raises(BadInput, match="A newer finishthem"):
        unpack(stored)


def test_a_pickle_is_never_loaded():
    archive = io.BytesIO()
    np.savez(archive, version=1, kind="table", menu=np.array([object()]))
    with pytest.raises(ValueError, match="allow_pickle"):
        unpack(archive.getvalue())


@pytest.mark.parametrize("room_on_disk", [True, False])
def test_a_shelved_policy_comes_back_the_same(monkeypatch, tmp_path, room_on_disk):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if room_on_disk else tmp_path / "missing"))
    cached_policy = CachedPolicy(pack(POLICY))
    assert (cached_policy._kept is None) == room_on_disk
    assert np.array_equal(cached_policy.open().table, POLICY.table)
    assert cached_policy.read() == pack(POLICY)
