"""Rank the channel's parameters by how strongly they move the delay, from one gradient.

`jg.sensitivity` does this for four outputs, and `jg.global_sensitivity` over a box of parameters.
"""

import jax

import jaxgate as jg

jax.config.update("jax_enable_x64", True)
channel = jg.Channel()
delay_ms, slopes = jax.value_and_grad(jg.delay)(channel, 160.0)  # the slopes are a Channel too

names = "qb", "Db", "temperature_K", "area_nm2", "eps_bubble", "eps_water", "s_nm"
percent = {name: getattr(slopes, name) * getattr(channel, name) / delay_ms for name in names}
print(f"The delay is {delay_ms:.2f} ms. Raising a parameter by 1 % changes it by:")
for name in sorted(names, key=lambda name: -abs(percent[name])):
    print(f"{name:>14} {percent[name]:+.3f} %")
