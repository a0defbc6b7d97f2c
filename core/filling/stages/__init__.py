"""Each stage explains a part of the data, and hands the rest on to the Gaussian field.

A stage (`adaptive.frames.Stage`) gives layers that are known inside the gaps. Their weights are fitted with
the covariance, at the scale of the gaps. It is asked again in each fold, and sees only what is left
visible.
"""
