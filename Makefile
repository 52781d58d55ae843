PYTHON ?= python3
VENV ?= .venv
DATA = $(or $(EV_BANDIT_DATA),$(error Set EV_BANDIT_DATA to the folder of the publishers' files: see docs/development.md))
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --constraint constraints.txt
# The tests start many processes, each of which would otherwise compile the sources again.
PYTEST = PYTHONDONTWRITEBYTECODE= EV_BANDIT_QUICK=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal
PACIFIC = --timezone America/Los_Angeles
EIA_2024 = --prices $(DATA)/prices/eia_caiso_rt15min_2024Q*.csv --column "SP-15 LMP"
EIA_CREDIT = CAISO real-time prices at SP-15 in 2024, published by the US EIA

.PHONY: compare backtest lint check test test-all bench notebooks docs scenarios sites agent

compare: $(VENV)/.core
	$(BIN)/ev-bandit compare

backtest: $(VENV)/.core
	$(BIN)/ev-bandit backtest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check: lint
	$(PYTEST) -m "not slow and not thorough" --hypothesis-profile few

test: lint
	$(PYTEST) -m "not thorough" --hypothesis-profile few

test-all: lint
	$(PYTEST) --nbmake --nbmake-timeout 900 tests notebooks

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/site_speed.py
	$(BIN)/python benchmarks/footprint.py
	$(BIN)/python benchmarks/live.py

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

notebooks: $(VENV)/.dev
	$(BIN)/pytest --nbmake --nbmake-timeout 900 --overwrite notebooks

scenarios: $(VENV)/.core
	$(BIN)/python -c 'from ev_bandit_env import Scenario; \
		Scenario.build(name="constant-cost").save("ev_bandit_env/scenario/bundled/constant-cost.json")'
	$(BIN)/ev-bandit fit -o ev_bandit_env/scenario/bundled/caiso-2016.json $(PACIFIC) --start 2016 --end 2016 \
		--prices $(DATA)/prices/caiso_bayshore_hourly_2016-2019.csv --column rtm_price_per_mwh \
		--source "Fitted to CAISO real-time prices at the Bayshore node in 2016."
	$(BIN)/ev-bandit fit -o ev_bandit_env/scenario/bundled/caiso-2024.json $(PACIFIC) $(EIA_2024) \
		--source "Fitted to $(EIA_CREDIT)."
	$(BIN)/ev-bandit fit -o ev_bandit_env/scenario/bundled/jpl-2019.json $(PACIFIC) $(EIA_2024) \
		--sessions $(DATA)/sessions/acn_sustaingym_jpl_*.csv.gz --weekdays --charger-kw 6.6 \
		--source "Fitted to JPL's weekday sessions of May to December 2019 in Caltech's ACN-Data, as packaged by SustainGym (CC BY 4.0), and to $(EIA_CREDIT)."

sites: $(VENV)/.core
	$(BIN)/python benchmarks/make_sites.py

agent: $(VENV)/.core
	$(BIN)/python benchmarks/make_agent.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[rl,cluster,multiagent,live,dev]'
	touch $@ $(VENV)/.core
