"""One classifier beats another on the test set. Would it on the next test set?"""

from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skboot.model_selection import BootstrapScore, bootstrap_metric

X, y = load_breast_cancer(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.5, random_state=0)
models = {
    "logistic": make_pipeline(StandardScaler(), LogisticRegression()),
    "bayes": GaussianNB(),
}
scores = {
    name: model.fit(X_train, y_train).predict_proba(X_test)[:, 1]
    for name, model in models.items()
}

# Both models are judged on the same resampled rows, so what makes a row hard for both
# cancels in the last line. Read that line, not the overlap of the first two.
print(bootstrap_metric(y_test, scores, "roc_auc", random_state=0), end="\n\n")

# With too little data to spare half, estimate the score from all of it. Each resample
# trains the pipeline afresh and tests it on the rows that it left out.
estimate = BootstrapScore(
    models["logistic"], scoring=["accuracy", "roc_auc"], n_resamples=100, random_state=0
)
print(estimate.fit(X, y).summary())
