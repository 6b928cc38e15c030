"""The whole page that a worker sees for one HIT."""

import hashlib
from collections.abc import Mapping, Sequence

from agent.task_pages.assets import packed, script, style
from agent.task_pages.bundle import alone, join, script_json
from agent.task_pages.escaping import Context, as_text, without_forms
from agent.task_pages.guide import Guide, Setting
from agent.task_pages.template import Template, trusted
from agent.units import format_money, pluralise
from policies.offers import Offer

_SAVED = "<!--ft-saved-->"
_META = '<head><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
_HEAD = f"<!DOCTYPE html><html>{_META}"
_FORM = (
    '<form id="mturk_form" name="mturk_form" method="post">'
    '<input type="hidden" id="assignmentId" name="assignmentId" value="">'
)
# Should Amazon's script submit in a way that is not caught, one item must not stand for the whole HIT.
_NO_POSTS = '<meta http-equiv="Content-Security-Policy" content="form-action \'none\'">'
_BANNER = "font:14px/1.4 sans-serif;background:#eef2f7;color:#123;padding:8px 12px;margin:0 0 8px"
_RECORDED = (
    "With your answers, this page records how long each item is in view, how long you are away from this "
    "tab, and how much text you paste."
)
_RECORDED_IN_BRIEF = "Time taken, time away and pasting are recorded."
_LEAVE = {
    "HIT": "To leave, return the HIT.",
    "study": "To leave, go back to Prolific and return the study with “Cancel participation”.",
    "task": "To leave, return the task.",
}
_PACK_ABOVE_BYTES = 60_000
_PLAIN = Setting()


def render_page(
    template: Template,
    items: Sequence[Sequence[str]],
    offer: Offer,
    *,
    currency: str = "USD",
    embedded: bool = False,
    setting: Setting = _PLAIN,
) -> str:
    """One item keeps the template's own field names; several get a prefix each.

    An `embedded` page is a fragment for a marketplace's own form. It states no price, which may change.
    """
    values = [template.values(cells) for cells in items]
    bonus = f" and a bonus of {format_money(offer.bonus_cents, currency)}" if offer.bonus_cents else ""
    pay = (
        f"This {setting.unit} pays {format_money(offer.reward_cents, currency)}{bonus} for "
        f"{pluralise(len(items), 'item')}."
        '<b id="ft-preview" hidden> This is a preview, and cannot be submitted.</b>'
    )
    if len(items) > 1 or setting.framed or setting.served or setting.guide != Guide():
        code = _code(template, embedded, "draft", *["server"] * setting.served, "path")
        body = _path(template, values, setting, "" if embedded else pay)
        scripts = style("path") + _run(code, embedded)
        if not setting.served and len(body.encode()) + len(scripts) > _PACK_ABOVE_BYTES:
            scripts = packed(style("path"), code, _host(embedded))
        if embedded:
            return f'<ft-task style="display:block">{body}</ft-task>{scripts}'
        head = f'<!DOCTYPE html><html lang="en">{_META}{_SAVED}<title>{_title(setting)}</title></head>'
        return f"{head}<body>{body}{scripts}</body></html>"
    scripts, body = _run(_code(template, embedded, "alone"), embedded), alone(join(template.parts, values[0]))
    if embedded:
        body = without_forms(body) + '<input type="hidden" id="assignmentId">'
        return f'{scripts}<ft-task style="display:block">{body}</ft-task>'
    body = body if template.has_form else f"{_FORM}{body}</form>"
    banner = f'<p id="ft-pay" style="{_BANNER}">{pay}</p>'
    return f"{_HEAD}<title>Task</title>{scripts}</head><body>{banner}{body}</body></html>"


def with_saved(page: str, saved: Mapping[str, object]) -> str:
    """The page, with what its server has kept for this worker."""
    return page.replace(_SAVED, f"<script>ftSaved={script_json(saved)}</script>", 1)


def _title(setting: Setting) -> str:
    return as_text(setting.title, Context.TEXT)


def _code(template: Template, embedded: bool, *last: str) -> str:
    return "".join(
        map(script, ["page", *["embedded"] * embedded, *["crowd"] * template.is_crowd_form, *last])
    )


def _host(embedded: bool) -> str:
    return 'document.currentScript.closest("form")' if embedded else "null"


def _run(code: str, embedded: bool) -> str:
    return f"<script>(()=>{{const host={_host(embedded)};{code}}})()</script>"


def _digest(value: object) -> str:
    return hashlib.sha256(script_json(value).encode()).hexdigest()[:12]


def _path(template: Template, values: Sequence[Sequence[str]], setting: Setting, pay: str) -> str:
    guide = setting.guide
    opening, closing = ("", "") if template.has_form else (_FORM, "</form>")
    consent, instructions = (
        prose and trusted(prose.markup, template.files) for prose in (guide.consent, guide.instructions)
    )
    data = {
        "parts": template.parts,
        "items": values,
        "head": f"{_HEAD}{_NO_POSTS * template.is_crowd_form}</head><body>{opening}",
        "tail": closing,
        "consent": consent and f"{consent}<p>{_RECORDED}</p>",
        "version": guide.consent and guide.consent.version,
        "instructions": instructions,
        "practice": [
            {
                "values": template.values(each.cells),
                "field": each.field,
                "answer": each.answer,
                "explanation": each.explanation,
            }
            for each in guide.practice
        ],
        "leave": _LEAVE[setting.unit],
        "id": _digest(values),
        "guide": _digest(guide.stored()),
    }
    return (
        f'<script type="application/json" id="ft-bundle">{script_json(data)}</script>'
        f'<div id="ft-page"><header><h1>{_title(setting)}</h1><span id="ft-count" role="status"></span>'
        '<button type="button" id="ft-help" hidden>Instructions</button>'
        f'<progress id="ft-bar" aria-label="Items done" max="{len(values)}" value="0"></progress></header>'
        '<main id="ft-items"><div id="ft-text" tabindex="0"></div></main>'
        '<footer><p id="ft-problem" role="alert"></p>'
        f'<p id="ft-pay">{pay} {"" if consent else _RECORDED_IN_BRIEF}</p>'
        '<button type="button" id="ft-back" hidden></button>'
        '<button type="button" id="submitButton" hidden></button></footer>'
        '<dialog id="ft-dialog" aria-label="Message"></dialog></div>'
    )
