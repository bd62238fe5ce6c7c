"""Worded levels get their order, and look-alikes get none."""

import pytest

from mixcore.parsing.scales import known_order, sounds_ordered
from mixcore.parsing.words import sequences

SCALES = [
    "Never|Sometimes|About half the time|Most of the time|Always",
    "never|yearly|quarterly|monthly|weekly|daily",
    "Never|Monthly or less|2-4 times a month|2-3 times a week|4 or more times a week",
    "Never|Rarely|Every few months|Once or twice a month|1-2 days a week|Almost every day|Daily",
    "Nie|Seltener als einmal im Monat|Einmal pro Woche|Mehrmals pro Woche|Täglich",
    "Not at all important|Slightly important|Moderately important|Very important|Extremely important",
    "Not worried at all|Not too worried|Fairly worried|Very worried",
    "No trust|Little trust|Some trust|Complete trust",
    "very unhappy|unhappy|neutral|happy|very happy",
    "Strongly oppose|Somewhat oppose|Somewhat support|Strongly support",
    "Sehr unzufrieden|Unzufrieden|Teils/teils|Zufrieden|Sehr zufrieden",
    "Pas du tout satisfait|Peu satisfait|Assez satisfait|Très satisfait",
    "Muy insatisfecho|Insatisfecho|Ni satisfecho ni insatisfecho|Satisfecho|Muy satisfecho",
    "Very unimportant|Not important|Important|Very important",
    "Under 18|18-24 years old|25-34 years old|55 years or older",
    "Less than $25,000|$25,000 to less than $50,000|$50,000 to less than $100,000|$100,000 or more",
    "unter 1.000 €|1.000 bis unter 2.000 €|2.000 € und mehr",
    "Moins de 25 ans|25 à 34 ans|65 ans et plus",
    "Less than 6 months|6-12 months|1-2 years|More than 2 years",
    "Less than a year|1-3 years|4+ years",
    "None|1-2|3-5|6 or more",
    "0|1|2|3+",
    "£10k - £20k|£20k - £30k|£30k+",
    "19歳以下|20～29歳|60歳以上",
    "1 - Never|2 - Rarely|3 - Often",
    "1 - Not at all|2|3|5 - Very much",
    "0-19999|20000-39999|60000+",
    "0.5-1.0|1.0-1.5|1.5-2.5",
    "Poor|Below average|Average|Above average|Excellent",
    "не согласен|скорее не согласен|согласен",
    "S|M|L",
    "10-19|20-29|30-39",
]
OTHERS = [
    "North|South|East",
    "Store 1|Store 2|Store 3",
    "1 - North|2 - South|3 - East",
    "1|3,4,5,6|1,3,5",
    "2-1|1-0|0-0|1-3",
    "A1|B2|C3",
    "Yes|No|Maybe",
    "Red|Dark red|Blue",
    "Day|Night|Week",
    "Single|Married|Not married",
    "iPhone 12|iPhone 13 Plus|iPhone 14",
    "Paris, Texas|Rome|Oslo",
    "Month-to-month|One year|Two year",
    "No|No phone service|Yes",
    "1,2|3,4|5,6",
]


@pytest.mark.parametrize("scale", SCALES)
def test_a_scale_gets_its_order(scale):
    order = scale.split("|")
    assert known_order(order[::-1]) == known_order(sorted(order)) == order


@pytest.mark.parametrize("levels", OTHERS)
def test_other_levels_get_none(levels):
    assert known_order(levels.split("|")) is None


def test_no_listed_scale_is_reordered_by_another():
    for scale in sequences("scales"):
        order = [step[0] for step in scale]
        assert known_order(sorted(order)) == order


def test_labels_in_the_order_of_their_codes_need_to_be_known_only_in_part():
    assert sounds_ordered(["Never", "On the odd occasion", "Often", "Always"])
    assert not sounds_ordered(["Never married", "Married", "Divorced", "Widowed"])
    assert not sounds_ordered(["Often", "Never", "Always", "At weekends"])
