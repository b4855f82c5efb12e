"""Between red, green and blue, and luma and chroma, by the weights of ITU-R BT.601."""

import numpy as np

TO_RGB = np.array([[1, 0, 1.402], [1, -0.344, -0.714], [1, 1.772, 0]], np.float32)
TO_YUV = np.linalg.inv(TO_RGB)
