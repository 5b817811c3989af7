"""A result as one self-contained HTML page."""

import base64
import io
from html import escape

from stochuq.results.base import Result, html_table

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.4rem } h2 { font-size: 1.1rem; margin-top: 2rem }
.finding { font-size: 1.2rem; border-left: 4px solid #1f5fa8; padding: .3rem 1rem; white-space: pre-line }
.warnings { background: #fdf1e7; padding: .7rem 2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .9rem; text-align: right; border-bottom: 1px solid #ddd } th:first-child { text-align: left }
.words th, .words td { text-align: left }
img { max-width: 100% } pre { background: #f4f4f4; padding: .7rem; white-space: pre-wrap; overflow-wrap: anywhere }
"""


def page(result: Result, command: str, facts: dict[str, str]) -> str:
    """``command`` repeats the run, if it is known. ``facts`` are its inputs and versions."""
    image = io.BytesIO()
    result.plot().savefig(image, format="png", dpi=130)
    title, *details = map(escape, result._full_heading())
    warnings = "".join(f"<li>{escape(text)}</li>" for text in result.warnings)
    variables, decisions = result._decisions()
    left_out = result.data.left_out_rows() if result.data else []
    reasons = f'<div class="words">{html_table(["where", "why", "what"], left_out)}</div>'
    advice = (
        f"<p>Run <code>stochuq {result.kind}</code> with the same model, inputs and options as before, and the seed "
        "below. These are the method's settings, and not every option that was given. The report of a run folder "
        "(<code>--run-dir</code>) has the whole command.</p>"
    )
    steps = f"<pre>{escape(command)}</pre>" if command else advice
    settings = {**facts, **_settings(result)}
    known = "\n".join(f"{name}: {value}" for name, value in settings.items())
    png = base64.b64encode(image.getvalue()).decode()
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>',
        f'<h1>{title}</h1><p class="finding">{escape(result._finding())}</p>',
        f'<h2>Warnings</h2><ul class="warnings">{warnings}</ul>' if warnings else "",
        f"<h2>Figures</h2>{html_table(*result._table())}<p>{'<br>'.join(details)}</p>",
        f'<img alt="A plot of the figures above" src="data:image/png;base64,{png}">',
        *(section.html("h2") for section in result._sections()),
        f"<h2>The decision{'s' * (len(variables) > 2)}</h2>{html_table(variables, decisions)}",
        f"<h2>Left out of the data</h2>{reasons}" if left_out else "",
        f"<h2>How to reproduce it</h2>{steps}<pre>{escape(known)}</pre></html>",
    ]
    return "\n".join(parts) + "\n"


def _settings(result: Result) -> dict[str, object]:
    """In a form that the call takes back."""
    settings = {"method": result.method, **result.options, "confidence_level": result.confidence_level}
    if settings.get("block_length"):
        settings.pop("subsample_size", None)  # it is then the whole series, and may not be given
    return {name: value for name, value in settings.items() if value is not None} | {"seed": result.seed}
