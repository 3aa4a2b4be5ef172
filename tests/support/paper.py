"""Figures from Tables 3, 5 and 6 of Wang, Wittman and Fiig (2023), doi:10.1057/s41272-022-00398-3.

The paper is under CC BY 4.0. Its segments 1 and 2 are leisure and business here, and its
ancillaries 1, 2 and 3 are bag, seat and meal. Each row is a segment, its conversion, its revenue,
and each offer's price and purchase probability.
"""

# fmt: off
TABLE_3 = [
    ("leisure", 0.880, 18.25, {
        "bag": (7.74, 0.145), "seat": (15.48, 0.145), "meal": (15.48, 0.145),
        "bag+seat": (23.22, 0.117), "bag+meal": (23.22, 0.117), "seat+meal": (30.95, 0.119),
        "bag+seat+meal": (38.69, 0.092),
    }),
    ("business", 0.612, 11.13, {
        "bag": (7.74, 0.018), "seat": (15.48, 0.376), "meal": (15.48, 0.092),
        "bag+seat": (23.22, 0.019), "bag+meal": (23.22, 0.005), "seat+meal": (30.95, 0.097),
        "bag+seat+meal": (38.69, 0.005),
    }),
]

TABLE_5 = [
    ("leisure", 0.749, 22.21, {
        "bag": (17.00, 0.003), "seat": (21.71, 0.104), "meal": (21.77, 0.103),
        "bag+seat": (27.39, 0.132), "bag+meal": (27.40, 0.132), "seat+meal": (34.54, 0.151),
        "bag+seat+meal": (42.11, 0.123),
    }),
    ("business", 0.439, 11.21, {
        "bag": (17.00, 0.000), "seat": (21.71, 0.238), "meal": (21.77, 0.060),
        "bag+seat": (27.39, 0.019), "bag+meal": (27.40, 0.005), "seat+meal": (34.54, 0.111),
        "bag+seat+meal": (42.11, 0.006),
    }),
    ("leisure", 0.762, 22.55, {
        "seat": (21.61, 0.107), "meal": (21.69, 0.106), "bag+seat": (27.33, 0.135),
        "bag+meal": (27.34, 0.135), "seat+meal": (34.47, 0.154), "bag+seat+meal": (42.07, 0.125),
    }),
    ("business", 0.447, 11.36, {
        "seat": (21.61, 0.244), "meal": (21.69, 0.061), "bag+seat": (27.33, 0.019),
        "bag+meal": (27.34, 0.005), "seat+meal": (34.47, 0.112), "bag+seat+meal": (42.07, 0.006),
    }),
    ("leisure", 0.744, 22.69, {
        "seat": (21.19, 0.127), "bag+seat": (27.07, 0.153), "bag+meal": (27.08, 0.153),
        "seat+meal": (34.24, 0.173), "bag+seat+meal": (41.90, 0.139),
    }),
    ("business", 0.427, 10.88, {
        "seat": (21.19, 0.276), "bag+seat": (27.07, 0.021), "bag+meal": (27.08, 0.005),
        "seat+meal": (34.24, 0.119), "bag+seat+meal": (41.90, 0.006),
    }),
    ("leisure", 0.711, 21.79, {
        "seat": (20.41, 0.164), "bag+seat": (26.59, 0.183), "seat+meal": (33.82, 0.203),
        "bag+seat+meal": (41.60, 0.161),
    }),
    ("business", 0.459, 11.23, {
        "seat": (20.41, 0.312), "bag+seat": (26.59, 0.021), "seat+meal": (33.82, 0.120),
        "bag+seat+meal": (41.60, 0.006),
    }),
    ("leisure", 0.666, 20.60, {
        "seat": (19.45, 0.224), "seat+meal": (33.29, 0.249), "bag+seat+meal": (41.22, 0.193),
    }),
    ("business", 0.496, 11.48, {
        "seat": (19.45, 0.367), "seat+meal": (33.29, 0.123), "bag+seat+meal": (41.22, 0.006),
    }),
    ("leisure", 0.581, 20.89, {
        "seat+meal": (32.47, 0.331), "bag+seat+meal": (40.62, 0.250),
    }),
    ("business", 0.189, 6.21, {
        "seat+meal": (32.47, 0.180), "bag+seat+meal": (40.62, 0.009),
    }),
    ("leisure", 0.479, 14.92, {
        "seat+meal": (31.16, 0.479),
    }),
    ("business", 0.202, 6.30, {
        "seat+meal": (31.16, 0.202),
    }),
]

TABLE_6 = [
    ("leisure", 0.699, 22.45, {
        "bag": (20.41, 0.000), "seat": (24.18, 0.073), "meal": (24.18, 0.073),
        "bag+seat": (28.89, 0.129), "bag+meal": (28.89, 0.129), "seat+meal": (35.66, 0.160),
        "bag+seat+meal": (42.88, 0.135),
    }),
    ("leisure", 0.709, 22.79, {
        "seat": (24.10, 0.074), "meal": (24.10, 0.074), "bag+seat": (28.81, 0.131),
        "bag+meal": (28.81, 0.131), "seat+meal": (35.58, 0.163), "bag+seat+meal": (42.81, 0.136),
    }),
    ("leisure", 0.701, 22.88, {
        "seat": (23.76, 0.086), "bag+seat": (28.57, 0.145), "bag+meal": (28.57, 0.145),
        "seat+meal": (35.37, 0.177), "bag+seat+meal": (42.65, 0.148),
    }),
    ("leisure", 0.689, 23.09, {
        "bag+seat": (28.25, 0.164), "bag+meal": (28.25, 0.164), "seat+meal": (35.09, 0.198),
        "bag+seat+meal": (42.43, 0.163),
    }),
    ("leisure", 0.644, 22.18, {
        "bag+seat": (27.38, 0.208), "seat+meal": (34.36, 0.242), "bag+seat+meal": (41.89, 0.194),
    }),
    ("leisure", 0.570, 20.92, {
        "seat+meal": (33.33, 0.321), "bag+seat+meal": (41.11, 0.249),
    }),
    ("leisure", 0.479, 14.92, {
        "seat+meal": (31.16, 0.479),
    }),
    ("business", 0.534, 11.73, {
        "bag": (12.43, 0.006), "seat": (18.67, 0.319), "meal": (18.88, 0.078),
        "bag+seat": (25.63, 0.019), "bag+meal": (25.64, 0.005), "seat+meal": (33.11, 0.102),
        "bag+seat+meal": (41.09, 0.005),
    }),
    ("business", 0.541, 11.87, {
        "seat": (18.59, 0.329), "meal": (18.83, 0.079), "bag+seat": (25.60, 0.019),
        "bag+meal": (25.61, 0.005), "seat+meal": (33.07, 0.104), "bag+seat+meal": (41.07, 0.005),
    }),
    ("business", 0.551, 12.00, {
        "seat": (18.45, 0.341), "meal": (18.74, 0.081), "bag+seat": (25.55, 0.019),
        "seat+meal": (33.00, 0.105), "bag+seat+meal": (41.04, 0.005),
    }),
    ("business", 0.570, 12.14, {
        "seat": (18.24, 0.360), "meal": (18.59, 0.083), "bag+seat": (25.46, 0.020),
        "seat+meal": (32.90, 0.107),
    }),
    ("business", 0.595, 12.32, {
        "seat": (17.89, 0.396), "meal": (18.36, 0.088), "seat+meal": (32.73, 0.111),
    }),
    ("business", 0.611, 12.37, {
        "seat": (17.19, 0.488), "seat+meal": (32.41, 0.123),
    }),
    ("business", 0.736, 11.39, {
        "seat": (15.48, 0.736),
    }),
]
