"""What `backtest` prints comes in the order in which it is needed."""

DAYS = "backtest office --start 2025-03-03 --end 2025-03-08 -p llf --no-hindsight --jobs 1"


def test_the_decision_comes_first_and_a_share_may_be_in_percent(run):
    printed = run(f"{DAYS} --limits 50,110 --meet 98%")
    assert printed.out.startswith("office: To deliver 98% of the energy, limit the site's import to 110 kW")
    assert "--meet takes a share" in run(f"{DAYS} --meet most", status=2).err


def test_routine_notes_wait_for_their_flag(run):
    brief, whole = (run(f"{DAYS} {flag}") for flag in ("", "--notes"))
    assert brief.out == whole.out and "--notes" in brief.err
    assert len(brief.err.splitlines()) <= 3 < len(whole.err.splitlines())


def test_a_plot_without_a_bound_draws_no_warning(run, tmp_path):
    assert "Warning" not in run(f"{DAYS} --plot bars.png").err and (tmp_path / "bars.png").exists()


def test_a_battery_is_chosen_with_its_report_and_plot(run, tmp_path):
    printed = run(f"{DAYS} --batteries 50:25,100:50 --battery-price 300:100 --report r.html --plot p.png")
    assert "battery" in printed.out.splitlines()[0] and "to pay back" in (tmp_path / "r.html").read_text()
    for flags, words in (
        ("50 --battery-price 1", "kWh:kW"),
        ("5:5", "--battery-price"),
        ("5:5 --battery-price 1 --limits 9", "one at"),
    ):
        assert words in run(f"{DAYS} --batteries {flags}", status=2).err


def test_the_depots_table_and_report_have_carbon_and_storage(run, tmp_path):
    days = "backtest depot --start 2025-04-07 --end 2025-04-10 -p congestion --jobs 1"
    assert all(words in run(days).out for words in ("wear", "cycles", "cars, kWh", "kg"))
    run(f"{days} --limits 70 --report r.html")
    assert all(words in (tmp_path / "r.html").read_text() for words in ("carbon saved, kg", "full cycles"))
