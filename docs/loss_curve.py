"""Draw the README's figure."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import robustnet as rn

test = rn.StressTest(rn.examples.eight_banks(), "l1")
curve = test.loss_curve()
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
curve.plot(left, test.sample_losses(np.linspace(0, curve.insolvency_margin, 60)))
curve.plot_assets(right)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
