"""The criteria at each K."""

import pandas as pd
import plotly.graph_objects as go

from mixcore.plots.style import NEUTRAL, PALETTE, finished, whole_ticks


def ladder_figure(ladder: pd.DataFrame) -> go.Figure:
    """BIC and ICL by K from `DEMMD.ladder_`, with the result ringed and the competition's stop marked."""
    sizes = ladder["n_components"]
    chosen, stop = ladder[ladder["selected"]].iloc[0], int(sizes[ladder["competition_stop"]].iloc[0])
    figure = go.Figure()
    for criterion, colour, dash in (("icl", PALETTE[5], "dot"), ("bic", PALETTE[0], "solid")):
        figure.add_scatter(
            x=sizes,
            y=ladder[criterion],
            name=criterion.upper(),
            mode="lines+markers",
            line={"color": colour, "dash": dash},
            marker={"size": 10, "symbol": ["circle" if done else "circle-open" for done in ladder["converged"]]},
            hovertemplate="K = %{x}: %{y:,.1f}",
        )
    figure.add_scatter(
        x=[chosen["n_components"]],
        y=[chosen["bic"]],
        name="the result",
        mode="markers",
        marker={"size": 22, "symbol": "circle-open", "color": PALETTE[2], "line": {"width": 3}},
        hoverinfo="skip",
    )
    figure.add_vline(stop, line={"color": NEUTRAL, "dash": "dash"})
    note, anchor = f"the competition stopped at {stop}", "left" if stop < 0.6 * sizes.max() else "right"
    figure.add_annotation(x=stop, y=1, yref="paper", text=note, showarrow=False, borderpad=6, xanchor=anchor)
    across = {"title": "K, the number of classes", "tickangle": 0} | whole_ticks(int(sizes.max()), 21)
    return finished(figure, 340, xaxis=across, yaxis={"title": "lower is better", "tickformat": ",.0f"})
