# %% [markdown]
# # Measured series: the US economy
#
# Which economic indicators help to predict which? These quarterly series, from 1959 to 2009, ship
# with statsmodels. Skipper Seabold compiled them from the Federal Reserve Bank of St. Louis and the
# Bureau of Labor Statistics. They were measured, so the true network is not known.
#
# Levels that grow for decades all predict each other. We therefore take the growth of the amounts,
# in percent, and the changes of the two rates.

# %%
import numpy as np
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR

import slasso

raw = macrodata.load_pandas().data
amounts = {
    "realcons": "consumption",
    "realinv": "investment",
    "realgovt": "government",
    "realdpi": "income",
    "cpi": "prices",
    "m1": "money",
}
rates = {"tbilrate": "interest", "unemp": "unemployment"}
levels = (100 * np.log(raw[list(amounts)])).join(raw[list(rates)])
changes = levels.rename(columns=amounts | rates).diff().dropna().reset_index(drop=True)

# %% [markdown]
# ## Fit a sparse vector autoregression
#
# A vector autoregression (VAR) regresses each series on the recent past of all of them. `posterior`
# gives each ordered pair a probability that the source belongs in the target's regression. That is
# the column `weight`. The `effect` is the change in the target for one unit of the source.

# %%
network = slasso.posterior(slasso.dynamics.TimeSeries(changes), directed=True)
links = network.to_frame().query("weight > 0.3")
print(links.round(2))

# %%
ax = network.plot(kind="effects")

# %% [markdown]
# The surest links have the signs that an economist would expect. Consumption leads investment,
# inflation erodes real income and consumption, and a rise in interest slows the growth of money.
# The positive effects of interest on investment and on prices are better read as prediction than
# as cause, since rates tend to rise when a boom is expected.
#
# ## Read the notes

# %%
print(f"expected: {network.expected_false:.1f} false links, {network.expected_missed:.1f} missed")
print(*network.summary().notes, sep="\n")

# %% [markdown]
# Two hundred quarters settle the strongest links, but about one of the ten is expected to be false.
# The notes say that calm and turbulent periods are shared by all series, and that something
# unrecorded drives several of them. Such a *confounder* makes false links if it is ignored.
#
# ## Compare with Granger's test
#
# Granger's test asks of each pair whether the source's past improves the least-squares prediction
# of the target. It assumes noise of constant size, and no confounder.

# %%
fitted = VAR(changes).fit(1)
table = network.to_frame()[["source", "target", "weight"]]
table["Granger's p"] = [
    fitted.test_causality(target, source).pvalue
    for source, target in zip(table["source"], table["target"], strict=True)
]
print(table[(table["weight"] > 0.5) | (table["Granger's p"] < 0.01)].round(3))

# %% [markdown]
# The two agree on most of the strong links. Where they differ, nothing in these data tells which is
# right. In either case, a link means that one series helps to predict another, and is no proof of
# cause. [The manual](../series.md) has the details.
