"""Choose options with scikit-learn, training on earlier rows and scoring later ones."""

import pandas as pd
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from torchjgse import JGSE, simulate

frame = pd.DataFrame(simulate(6, 400).series, columns=list("abcdef"))
grid = {"lags": [1, 2], "lambda_b": [0.03, 0.1, 0.3]}
search = GridSearchCV(JGSE(lambda_omega=0.05), grid, cv=TimeSeriesSplit(3)).fit(frame)

print(f"Best: {search.best_params_}, with score {search.best_score_:.3f}")
print(search.best_estimator_.edges().head())
