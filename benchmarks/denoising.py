import bisect

from skimage import restoration

from napari_restore import algorithms

from .harness import benchmark, photograph, race, seconds, variation


@benchmark
def tv():
    image, strength = photograph(1024, noise=25), 38

    def energy(result):
        return ((result - image.astype(float)) ** 2).sum() + strength * variation(result)

    def chambolle(iterations):
        return restoration.denoise_tv_chambolle(image, strength / 2, eps=0, max_num_iter=iterations)

    def ours():
        return algorithms.denoise_tv(image, strength=strength)

    least = energy(algorithms.denoise_tv(image.astype(float), strength=strength, tolerance=1e-6))
    counts = range(10, 650, 10)
    needed = counts[
        bisect.bisect(counts, False, key=lambda n: energy(chambolle(n)) < 1.001 * least)
    ]
    remark = (
        f"Ours is {energy(ours()) / least - 1:.3%} above it; the peer took {needed} iterations."
    )
    peer = seconds(lambda: chambolle(needed), warm=False)
    yield race("TV to 0.1% of the minimum energy, 1024²", "scikit-image", peer, ours, 25, remark)
