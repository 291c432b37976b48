"""The models of Lau, Lai and Lui, on one alternating solver."""
