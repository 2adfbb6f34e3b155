"""The counting of tonnes, grades and metal from realizations. Only `inventory` sums them."""
