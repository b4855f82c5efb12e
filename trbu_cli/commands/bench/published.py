"""The settings and figures of Huang, Liu, Liu and Zhu, "Provable Tensor Ring Completion"."""

METHODS = ("trbu", "tr-als", "silrtc-tt", "lrtc-tnn", "fbcp", "halrtc", "sttc", "trnnm")
# On its clips. The others are better without VDT there, or within 0.2 dB.
BETTER_WITH_VDT = ("trbu", "tr-als", "trnnm")

PICTURES = ("house", "lena", "peppers", "sailboat", "barbara", "airplane", "kodim04", "einstein")
CLIPS = ("explosion", "cock")
RANDOM_MASK_MU0, DRAWN_MASK_MU0 = 10**-3.7, 1e-3
FACTORS = {
    "kodim04": "2,2,2,2,2,2,2,2,3/2,2,2,2,2,2,2,2,2",
    "einstein": "2,2,2,3,5,5/5,5,3,2,2,2",
    "explosion": "2,2,2,2,5/4,4,2,2,2/4,5,5",
    "cock": "2,2,2,3,3/4,4,2,2,2/4,5,5",
}
# The rank of TR-ALS, and the starting rank of FBCP.
PICTURE_RANKS = (14, 100)
OWN_RANKS = {"kodim04": (12, 50), "einstein": (14, 60)}
CLIP_RANKS = {True: (12, 40), False: (18, 40)}  # with VDT, and without

# Table 2: the RE for (size, order, rank) at each rate.
RECOVERY_RATES = (0.1, 0.2, 0.3, 0.4)
RECOVERY = {
    (12, 5, 2): (5.27e-6, 5.38e-8, 7.70e-8, 2.20e-8),
    (12, 5, 3): (3.17e-6, 2.27e-7, 5.17e-8, 1.56e-8),
    (20, 4, 4): (2.32e-5, 6.31e-8, 2.92e-8, 2.21e-8),
    (20, 4, 6): (6.83e-5, 6.88e-7, 4.41e-7, 1.64e-8),
}

# PSNR in the order of METHODS: with VDT, then without. House is under text, llama under graffiti.
VIDEO_RATE = 0.1
PSNR = {
    "house": (
        (41.94, 27.51, 39.15, 38.49, 34.37, 38.56, 40.07, 40.34),
        (15.46, 32.68, 37.96, 38.49, 34.37, 38.56, 40.07, 38.29),
    ),
    "llama": (
        (34.06, 24.98, 32.40, 33.03, 28.97, 33.15, 32.73, 32.87),
        (15.27, 22.55, 33.05, 33.03, 28.97, 33.15, 32.73, 32.97),
    ),
    "explosion": (
        (37.26, 32.28, 19.76, 17.87, 32.67, 24.20, 24.92, 15.06),
        (21.02, 22.30, 31.77, 31.04, 32.80, 24.02, 30.61, 15.59),
    ),
    "cock": (
        (29.34, 23.53, 10.74, 12.15, 22.85, 19.57, 23.69, 25.92),
        (11.67, 23.57, 27.05, 23.75, 22.85, 19.57, 23.60, 7.42),
    ),
}
