"""How good the labels are, as JSON and in words, for `status` and the dashboard."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from agent.quality.summary import QualitySummary
from agent.units import pluralise
from policies.quality.estimates import LEVEL


def label_figures(summary: QualitySummary) -> dict[str, Any]:
    return {
        "labelled": summary.labelled,
        "labelled_by_model": summary.by_model,
        "accuracy": summary.accuracy and asdict(summary.accuracy),
        "model_accuracy": summary.model_accuracy and asdict(summary.model_accuracy),
        "audited": summary.audited,
        "auditing": summary.auditing,
        "missed_classes": summary.missed_classes,
        "krippendorff_alpha": summary.alpha,
    }


def _interval(share: Mapping[str, float]) -> str:
    return f"{LEVEL:.0%} interval {share['low']:.1%} to {share['high']:.1%}"


def describe_labels(labels: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """A name, a value and its details for each figure that is known."""
    if accuracy := labels["accuracy"]:
        over = pluralise(labels["labelled"], "labelled item")
        opinion = "on a matter of opinion, this is agreement with these raters"
        yield (
            "Accuracy",
            f"{accuracy['value']:.1%}",
            f"estimated over {over}; {_interval(accuracy)}; {opinion}",
        )
    if model := labels["model_accuracy"]:
        details = [f"on {pluralise(labels['audited'], 'audited item')}", _interval(model)]
        if labels["auditing"]:
            details.append("the other items wait for the audit")
        elif missed := labels["missed_classes"]:
            details.append(f"it misses {', '.join(missed)}, so every item goes to a person")
        elif alone := labels["labelled_by_model"]:
            details.append(f"{pluralise(alone, 'item')} needed no person")
        yield "Model's accuracy", f"{model['value']:.1%}", "; ".join(details)
    if (alpha := labels["krippendorff_alpha"]) is not None:
        yield (
            "Agreement",
            f"{alpha:.2f}",
            "Krippendorff's alpha on each item's first two answers: 1 is perfect, 0 is chance",
        )
