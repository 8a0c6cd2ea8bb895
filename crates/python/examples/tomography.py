"""Reconstructs a picture from too few views. Needs SciPy and Matplotlib; takes the PNG file's name."""

import sys

import numpy as np
import scipy.sparse
from matplotlib.figure import Figure

import pcrm

SIDE, VIEWS = 64, 16
y, x = (axis.ravel() for axis in np.mgrid[:SIDE, :SIDE] - (SIDE - 1) / 2)
outline = 1.0 * (np.hypot(x, y) < 27)
truth = outline - 0.6 * (np.hypot(x + 9, y + 8) < 9) + 0.8 * (np.hypot(x - 11, y - 6) < 6)

# In each view, a pixel's density is shared between the two detectors nearest to its shadow.
views = []
for angle in np.linspace(0, np.pi, VIEWS, endpoint=False):
    detector, share = np.divmod(x * np.cos(angle) + y * np.sin(angle) + SIDE, 1)
    places = np.r_[detector, detector + 1].astype(int), np.tile(np.arange(SIDE**2), 2)
    views.append(scipy.sparse.coo_array((np.r_[1 - share, share], places), shape=(2 * SIDE, SIDE**2)))
A = scipy.sparse.vstack(views)

matching_picture = pcrm.Projector(A, A @ truth)
pictures = {
    "truth": truth,
    "nearest to blank": matching_picture(0 * truth),
    "nearest to the outline": matching_picture(outline),
}
errors = [np.linalg.norm(picture - truth) / np.linalg.norm(truth) for picture in list(pictures.values())[1:]]

figure = Figure(figsize=(7.5, 2.8), layout="constrained")
for place, (title, picture) in enumerate(pictures.items(), 1):
    axes = figure.add_subplot(1, 3, place, title=title, xticks=[], yticks=[])
    axes.imshow(picture.reshape(SIDE, SIDE), cmap="gray", vmin=0, vmax=1.8)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "tomography.png")
print(f"errors: {errors[0]:.0%} from blank, {errors[1]:.0%} from the outline")
