"""The app's entry script. Start it with `mixcore app`."""

import streamlit as st

from mixcore.utils.paths import ASSETS
from pages.runtime.jobs import going_first
from pages.runtime.preloading import load_estimators
from pages.ui.widgets import frame

st.set_page_config(page_icon=str(ASSETS / "logo.svg"), layout="wide")
st.logo(str(ASSETS / "logo.svg"), size="large")
page = st.navigation(
    [
        st.Page("pages/data.py", title="Data", icon=":material/table:", default=True),
        st.Page("pages/find_k.py", title="Find K", icon=":material/filter_alt:"),
        st.Page("pages/clusters.py", title="Clusters", icon=":material/bubble_chart:"),
        st.Page("pages/copula_maps.py", title="Copula maps", icon=":material/explore:"),
        st.Page("pages/latent_space.py", title="Latent space", icon=":material/layers:"),
        st.Page("pages/fixed_k.py", title="Fixed K", icon=":material/tune:"),
        st.Page("pages/compare.py", title="Compare", icon=":material/balance:"),
        st.Page("pages/lab.py", title="Lab", icon=":material/science:"),
    ],
    position="top",
)
if page.title != "Data":
    load_estimators()
with going_first():
    frame(page.title)
    page.run()
