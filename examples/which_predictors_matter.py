"""
Which predictors matter?
========================

Which measurements matter for the progress of diabetes, and how sure can we be?
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skboot import BootstrapVariance
from skboot.model_selection import BootstrapSelector

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)

# %%
# Scaling puts the coefficients in one unit: the effect of a standard deviation. The
# scaler is inside the wrapper, so its own sampling error is counted too.
pipeline = make_pipeline(StandardScaler(), LinearRegression())
fit = BootstrapVariance(pipeline, random_state=0).fit(X, y)
print(fit.summary(), end="\n\n")
fit.plot()

# %%
# Reading ten intervals at once makes a false find likely. These hold together.
together = fit.conf_int(simultaneous=True).drop("intercept")
clear = together[(together["lower"] > 0) | (together["upper"] < 0)]
print("Still clear of zero when all are read together:", ", ".join(clear.index))

# %%
# Does body mass matter more than blood pressure? Overlapping intervals cannot say,
# because the two estimates are correlated. Their difference can.
print(fit.distribution_.contrast({"bmi": 1, "bp": -1}).conf_int().round(1), end="\n\n")

# %%
# The serum measurements s1 to s4 are nearly collinear, hence their wide intervals. How
# often would a lasso, tuned afresh on each resample, keep each one?
lasso = make_pipeline(StandardScaler(), LassoCV(cv=3, eps=0.01))
selector = BootstrapSelector(lasso, n_resamples=50, random_state=0).fit(X, y)
for name, share in zip(X.columns, selector.selection_frequency_):
    print(f"{name:>4} is kept in {share:.0%} of the resamples")
plt.show()
