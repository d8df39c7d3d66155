"""A first look: a bootstrap, a jackknife and a block bootstrap on real data."""

from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression
from statsmodels.datasets import nile

from skboot import BlockBootstrap, BootstrapVariance, JackknifeSE
from skboot.datasets import load_law_school

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
model = BootstrapVariance(LinearRegression(), random_state=0)
print(model.fit(X[["bmi", "bp", "s5"]], y).summary(), end="\n\n\n")

print(JackknifeSE("corr").fit(load_law_school()).summary(), end="\n\n\n")

flow = nile.load().data["volume"]
print(BlockBootstrap("mean", random_state=0).fit(flow).summary())
