"""The whole page that a worker sees for one HIT."""

import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

from agent.pages.bundle import join, script_json
from agent.pages.template import Template
from agent.units import counted, dollars
from policies.offers import Offer

_HEAD = '<!DOCTYPE html><html><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
_FORM = (
    '<form id="mturk_form" name="mturk_form" method="post">'
    '<input type="hidden" id="assignmentId" name="assignmentId" value="">'
)
_STYLE = (
    "<style>#ft-pay{font:14px sans-serif;background:#eef2f7;color:#123;padding:8px 12px;margin:0 0 12px}"
    "#ft-bundle~form h2{font:bold 14px sans-serif;margin:16px 0 4px}"
    "#ft-bundle~form iframe{width:100%;box-sizing:border-box;border:1px solid #ccd}</style>"
)


@cache
def _script() -> str:
    """The page's script, less comments and indentation: it counts against the size limit."""
    source = files("agent.pages").joinpath("page.js").read_text(encoding="utf-8")
    return re.sub(r"^\s*(//.*\n\s*)?", "", source, flags=re.MULTILINE)


def render_page(
    template: Template,
    items: Sequence[Sequence[str]],
    offer: Offer,
    *,
    currency: str = "USD",
    embedded: bool = False,
) -> str:
    """One item keeps the template's own field names; several get a frame and a prefix each.

    An `embedded` page is a fragment for a marketplace's own form. It states no price, which may change.
    """
    values = [template.values(cells) for cells in items]
    opening, closing = ("", "") if template.has_form else (_FORM, "</form>")
    if len(items) == 1:
        body = join(template.parts, values[0])
        body = body if embedded else opening + body + closing
    else:
        head = f'{_HEAD}<base target="_blank"></head><body>{opening}'
        data = script_json({"parts": template.parts, "items": values, "head": head, "tail": closing})
        body = f'<script type="application/json" id="ft-bundle">{data}</script>'
        body += "" if embedded else f"{_FORM}</form>"
    if embedded:
        return f"{_STYLE}{body}<script>{_script()}</script>"
    bonus = f" and a bonus of {dollars(offer.bonus_cents, currency)}" if offer.bonus_cents else ""
    pay = (
        f'<p id="ft-pay">This HIT pays {dollars(offer.reward_cents, currency)}{bonus} for '
        f"{counted(len(items), 'item')}."
        '<b id="ft-preview" hidden> This is a preview: accept the HIT to submit it.</b></p>'
    )
    head = f"{_HEAD}<title>Task</title>{_STYLE}</head>"
    return f"{head}<body>{pay}{body}<script>{_script()}</script></body></html>"
