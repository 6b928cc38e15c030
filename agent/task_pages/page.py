"""The whole page that a worker sees for one HIT."""

from collections.abc import Sequence

from agent.task_pages.assets import script
from agent.task_pages.bundle import alone, join, script_json
from agent.task_pages.escaping import without_forms
from agent.task_pages.template import Template
from agent.units import format_money, pluralise
from policies.offers import Offer

_HEAD = '<!DOCTYPE html><html><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
_FORM = (
    '<form id="mturk_form" name="mturk_form" method="post">'
    '<input type="hidden" id="assignmentId" name="assignmentId" value="">'
)
# Should Amazon's script submit in a way that is not caught, one item must not stand for the whole HIT.
_NO_POSTS = '<meta http-equiv="Content-Security-Policy" content="form-action \'none\'">'
_BANNER = "font:14px/1.4 sans-serif;background:#eef2f7;color:#123;padding:8px 12px;margin:0 0 8px"
_BUNDLE_STYLE = (
    f"<style>#ft-progress{{{_BANNER};position:sticky;top:0}}#ft-problem{{color:#a11}}"
    "#ft-items h2{font:bold 14px sans-serif;margin:16px 0 4px;scroll-margin-top:64px}"
    '.ft-done:after{content:" \\2713";color:#171}'
    "#ft-items iframe{display:block;width:100%;height:85vh;border:0;outline:1px solid #ccd}</style>"
)


def _scripts(template: Template, *, bundled: bool, embedded: bool) -> str:
    host = 'document.currentScript.closest("form")' if embedded else "null"
    names = ["page", *["embedded"] * embedded, *["crowd"] * template.is_crowd_form]
    start = script("bundle") if bundled else "watch(window,send)"
    return f"<script>(()=>{{const host={host};{''.join(map(script, names))}{start}}})()</script>"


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
    bundled = len(items) > 1
    scripts = _scripts(template, bundled=bundled, embedded=embedded)
    body = _bundle(template, values) if bundled else alone(join(template.parts, values[0]))
    if embedded:
        if not bundled:
            body = without_forms(body) + '<input type="hidden" id="assignmentId">'
        return f'{scripts}<ft-task style="display:block">{body}</ft-task>'
    if bundled or not template.has_form:
        body = f"{_FORM}{body}</form>"
    bonus = f" and a bonus of {format_money(offer.bonus_cents, currency)}" if offer.bonus_cents else ""
    pay = (
        f'<p id="ft-pay" style="{_BANNER}">This HIT pays {format_money(offer.reward_cents, currency)}{bonus} '
        "for "
        f"{pluralise(len(items), 'item')}."
        '<b id="ft-preview" hidden> This is a preview: accept the HIT to submit it.</b></p>'
    )
    return f"{_HEAD}<title>Task</title>{scripts}</head><body>{pay}{body}</body></html>"


def _bundle(template: Template, values: Sequence[Sequence[str]]) -> str:
    opening, closing = ("", "") if template.has_form else (_FORM, "</form>")
    head = f"{_HEAD}{_NO_POSTS * template.is_crowd_form}</head><body>{opening}"
    data = script_json({"parts": template.parts, "items": values, "head": head, "tail": closing})
    return (
        f'{_BUNDLE_STYLE}<script type="application/json" id="ft-bundle">{data}</script>'
        f'<p id="ft-progress" role="status"><progress id="ft-bar" max="{len(values)}" value="0"></progress> '
        '<span id="ft-count"></span> <b id="ft-problem"></b></p><div id="ft-items"></div>'
    )
