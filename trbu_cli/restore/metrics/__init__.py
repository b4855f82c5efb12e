"""PSNR, SSIM and RE."""
