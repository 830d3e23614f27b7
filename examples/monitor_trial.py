"""Monitor two real trials: one at its real dates, and one with pairs."""

from sksurvseq import GroupSequentialMonitor, PairedYLS, WindowRMST
from sksurvseq.datasets import load_cgd, load_retinopathy
from sksurvseq.spending import JennisonTurnbull, OBrienFleming

print("Interferon gamma in chronic granulomatous disease: days to a serious infection\n")
X, y = load_cgd()
monitor = GroupSequentialMonitor(
    WindowRMST(tau=180, method="balanced", treatment="interferon"),
    looks=["1989-04-15", "1989-07-15", "1990-01-17"],
    efficacy=OBrienFleming(0.025),
    safety=JennisonTurnbull(0.20),
    time_unit="days",
).fit(X, y)
print(monitor.summary())

print("\n\nLaser treatment of one eye in diabetic retinopathy: months to loss of vision")
print("These data have no entry dates, so all pairs are taken to enter together.\n")
X, y = load_retinopathy()
paired = GroupSequentialMonitor(
    PairedYLS(treatment="laser"), looks=[12, 24, 36, 48, 60], time_unit="months"
).fit(X, y)
print(paired.summary())
