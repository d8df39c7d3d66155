"""
Eleven firms
============

Twenty years of eleven firms: is that 220 observations, or eleven?
"""

import matplotlib.pyplot as plt
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.datasets import grunfeld

from skboot import BootstrapVariance, JackknifeSE, ResidualBootstrapRegressor

data = grunfeld.load().data
firm = data["firm"]
ols = smf.ols("invest ~ value + capital", data).fit()

# %%
# A firm's years resemble each other, so resampling rows overstates what we know.
by_row = BootstrapVariance(ols, random_state=0).fit()
by_firm = BootstrapVariance(ols, random_state=0).fit(groups=firm)
errors = {"textbook": ols.bse, "rows": by_row.std_error_, "firms": by_firm.std_error_}
print("Standard errors", pd.DataFrame(errors).round(4), sep="\n", end="\n\n")

# %%
# With so few clusters, one of them can carry the result. The jackknife shows which.
jackknife = JackknifeSE(ols).fit(groups=firm)
capital = pd.Series(jackknife.replicates_[:, 2], index=jackknife.left_out_)
print(f"The capital coefficient is {ols.params['capital']:.3f}. Without each firm:")
print(capital.sort_values().round(3).to_string(), end="\n\n")
jackknife.plot(term="capital")

# %%
# For a p-value from few clusters, the wild cluster test keeps its level best.
wild = ResidualBootstrapRegressor(ols, errors="wild", random_state=0).fit(groups=firm)
for term in ("value", "capital"):
    test = wild.test(term, groups=firm)
    print(f"{term}: p = {test.pvalue:.3f}, where the textbook says {ols.pvalues[term]:.0e}")
plt.show()
