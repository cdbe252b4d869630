"""
A pipeline from a raw log
=========================

Read a simulated check-in log, merge its places, cut it into days, fit, and save the result.
"""

import tempfile
from pathlib import Path

from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from sknetpop import SIMEstimator
from sknetpop.datasets import make_checkins
from sknetpop.io import read_checkins
from sknetpop.persistence import load_model, save_model
from sknetpop.plotting import plot_observation
from sknetpop.preprocessing import CategoryMapper, CheckinSequencer

folder = tempfile.TemporaryDirectory()
file = Path(folder.name, "log.csv")
simulated = make_checkins(60, random_state=0).set_axis(["User ID", "Timestamp", "Place"], axis=1)
simulated.to_csv(file, sep=";", index=False)

# %%
# The separator, the columns and the spelling of times are found from the file.

log = read_checkins(file)
log.head()

# %%
# The sequencer reports what each filter drops. Tell the model about a filter too, so that it does
# not expect the short paths that were removed.

pipe = make_pipeline(
    CategoryMapper({"Gym": "Sport", "Park": "Sport"}, on_unknown="keep"),
    CheckinSequencer(period="D", min_path_length=2, min_paths=5),
    SIMEstimator(min_path_length=2, n_chains=2, random_state=0),
).fit(log)
print(pipe[1].report_)
plot_observation(pipe[-1].mode_).set_title("The mode")

# %%
# In cross-validation, keep each user's rows in one fold.

print(cross_val_score(pipe, log, groups=log["user"], cv=GroupKFold(3)).round(3))

# %%
# A saved pipeline fills the empty vertices of a new log.

save_model(pipe, Path(folder.name, "model.sknetpop"))
new_log = log[log["user"] == 1].copy()
new_log.loc[2, "vertex"] = None
print(load_model(Path(folder.name, "model.sknetpop")).predict(new_log).iloc[0][0])
folder.cleanup()
