"""The augmentation study: do generated beats make a better classifier of MIT-BIH's?"""
