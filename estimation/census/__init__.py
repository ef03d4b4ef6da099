"""Census series: counts over time, under one model or averaged over those with learned priors."""
