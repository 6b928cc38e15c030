"""How a policy is stored: a NumPy archive of plain arrays, with a version. Nothing is pickled."""

import io
from dataclasses import astuple

import numpy as np

from agent.errors import BadInput
from policies.adaptive import AdaptivePolicy
from policies.doubling import DoublingPolicy
from policies.forecasting import CampaignPolicy
from policies.offers import Offer
from policies.table import TablePolicy

VERSION = 2
_KINDS: dict[str, type[CampaignPolicy]] = {
    TablePolicy.KIND: TablePolicy,
    AdaptivePolicy.KIND: AdaptivePolicy,
    DoublingPolicy.KIND: DoublingPolicy,
}


def pack(policy: CampaignPolicy) -> bytes:
    arrays = {f"policy.{name}": array for name, array in policy.to_arrays().items()}
    menu = np.array([astuple(offer) for offer in policy.menu], dtype=np.int64)
    archive = io.BytesIO()
    np.savez_compressed(archive, allow_pickle=False, version=VERSION, kind=policy.KIND, menu=menu, **arrays)
    return archive.getvalue()


def unpack(stored: bytes) -> CampaignPolicy:
    with np.load(io.BytesIO(stored), allow_pickle=False) as archive:
        if int(archive["version"]) > VERSION or str(archive["kind"]) not in _KINDS:
            raise BadInput("A newer finishthem planned this campaign. Upgrade finishthem to go on with it.")
        menu = tuple(Offer(*row) for row in archive["menu"].tolist())
        arrays = {
            name.removeprefix("policy."): archive[name] for name in archive if name.startswith("policy.")
        }
        return _KINDS[str(archive["kind"])].from_arrays(menu, arrays)
