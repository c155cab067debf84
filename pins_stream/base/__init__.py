"""What every layer shares: errors, options, the result and the kernel compiler."""
