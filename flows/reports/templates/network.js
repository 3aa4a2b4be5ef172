// The table of every context. Only the rows in view are drawn, and text is never read as markup.
"use strict";
{
  const ROWS_AT_A_TIME = 25;
  const { contexts, labels, bounds } = JSON.parse(document.getElementById("network-data").textContent);
  const section = document.getElementById("network");
  const form = section.querySelector("form");
  const body = section.querySelector("#contexts > tbody");
  const more = section.querySelector("#more");
  const headings = [...section.querySelectorAll("th[data-sort]")];
  const natural = new Intl.Collator("en", { numeric: true }).compare;

  const number = (value, decimals, options) =>
    value == null
      ? "–"
      : value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals, ...options });
  const signed = { signDisplay: "exceptZero" };
  const share = (value, decimals = 1) => number(value, decimals, { style: "percent" });
  const change = (value) => (value >= 1e9 ? "was free" : number(value, 1, { style: "percent", ...signed }));
  const money = (value, { currency, decimals, shoppers }) =>
    `${number(value, shoppers < 100 ? decimals : 0, signed)} ${currency}`;
  const sum = (values) => values.reduce((total, value) => total + value, 0);

  function element(tag, className, ...children) {
    const made = Object.assign(document.createElement(tag), { className });
    made.append(...children.filter((child) => child));
    return made;
  }

  function groupBy(rows, key) {
    const groups = new Map();
    for (const row of rows) {
      if (!groups.has(key(row))) groups.set(key(row), []);
      groups.get(key(row)).push(row);
    }
    return groups;
  }

  // Amounts in different currencies are never compared: the currency with most shoppers comes first.
  const currencies = [...groupBy(contexts, (row) => row.currency)]
    .map(([currency, rows]) => [currency, sum(rows.map((row) => row.shoppers))])
    .sort((a, b) => b[1] - a[1])
    .map(([currency]) => currency);
  const AMOUNTS = ["baseline", "revenue", "gain"];

  for (const row of contexts) {
    row.attributes = new Map(Object.entries(row.attributes));
    row.words = [row.name, row.currency, ...row.attributes.values()].join("\n").toLowerCase();
    row.gain = row.shoppers * (row.revenue - row.baseline);
    row.uplift = row.baseline > 1e-9 ? row.revenue / row.baseline - 1 : null;
    row.moveSize = row.move == null ? null : Math.abs(row.move);
    row.currencyRank = currencies.indexOf(row.currency);
  }

  const STATES = [
    ["Back on today's page", "warn", (row) => row.retreated],
    ["Needs a look", "warn", (row) => row.looks],
    ["New", "good", (row) => row.isNew],
    ["Changed", "", (row) => row.why],
  ];

  const filters = [];
  function addFilter(title, choices, matches) {
    if (!choices.length) return;
    const select = element("select", "", ...["All", ...choices].map((choice) => new Option(choice)));
    select.setAttribute("aria-label", title);
    form.append(element("label", "", title, select));
    filters.push((row) => select.selectedIndex < 1 || matches(row, choices[select.selectedIndex - 1]));
  }

  function addValueFilter(title, valueOf) {
    const values = new Set(contexts.map(valueOf));
    const choices = [...values].filter((value) => value != null).sort(natural);
    if (values.size > 1) addFilter(title, choices, (row, value) => valueOf(row) === value);
  }

  for (const name of [...new Set(contexts.flatMap((row) => [...row.attributes.keys()]))].sort()) {
    addValueFilter(name, (row) => row.attributes.get(name));
  }
  addValueFilter("currency", (row) => row.currency);
  const states = new Map(STATES.map(([title, , applies]) => [title, applies]));
  for (const title of new Set(contexts.flatMap((row) => row.looks ?? []))) {
    states.set(title, (row) => row.looks?.includes(title));
  }
  addFilter(
    "show",
    [...states.keys()].filter((title) => contexts.some(states.get(title))),
    (row, title) => states.get(title)(row),
  );

  function pageOf(row, page) {
    const numbers = page.lines.split(";").map((line) => line.split(",").map((text) => (text ? Number(text) : null)));
    const lines = numbers.map(([label, today, before, price, takenToday, taken, bound]) => (
      { ...labels[label], parts: labels[label].offer.split("+"), today, before, price, takenToday, taken, bound }
    ));
    const hasToday = lines.some((line) => line.today != null);
    const hasBefore = lines.some((line) => line.before != null && line.before !== line.price) || (row.why && !row.isNew);
    const hasRates = lines.some((line) => line.takenToday != null);
    const amount = (value) => number(value, row.decimals);
    const alone = new Map(lines.map((line) => [line.offer, line.price]));
    const byBound = groupBy(lines.filter((line) => line.price != null), (line) => line.bound);
    const [commonest, sharing] = [...byBound].sort((a, b) => b[1].length - a[1].length)[0];
    const usualBound = byBound.has(null) || sharing.length < 3 ? null : commonest;

    // Alone or in a bundle, on the page that has this `price`.
    function takeRate(line, price, rate) {
      const rates = lines
        .filter((other) => other[price] != null && (other === line || other.parts.includes(line.offer)))
        .map((other) => other[rate]);
      return rates.length && !rates.includes(null) ? sum(rates) : null;
    }

    function saving(line) {
      const parts = line.parts.map((part) => alone.get(part));
      if (line.price == null || parts.length < 2 || parts.some((price) => price == null)) return null;
      const saved = sum(parts) - line.price;
      return saved > 1e-6 && element("span", "tag good", `${amount(saved)} below its parts`);
    }

    function lineOf(line) {
      const moved = (from) => from && line.price != null && from !== line.price && element("small", "", change(line.price / from - 1));
      const taken = takeRate(line, "price", "taken");
      const isBundled = line.price != null && taken - line.taken >= 0.0005;
      return element(
        "tr", line.parts.length > 1 ? "bundle" : "",
        element(
          "td", "", line.name, " ", line.code && element("code", "", line.code), " ", saving(line),
          line.price != null && line.bound != null && line.bound !== usualBound && element("small", "bound", bounds[line.bound]),
        ),
        hasToday && element("td", "number muted", amount(line.today)),
        hasBefore && element("td", "number muted", amount(line.before)),
        element("td", "number", line.price == null ? element("small", "", taken ? "in bundles" : "not shown") : element("b", "", amount(line.price))),
        element("td", "number muted change", moved(hasBefore ? line.before : line.today)),
        hasRates && element("td", "number muted wide", share(takeRate(line, "today", "takenToday"))),
        element("td", "number wide", share(taken), isBundled && element("small", "", `${share(line.taken)} alone`)),
      );
    }

    const before = section.dataset.before;
    const audience = page.segment === "*" ? "All shoppers (*)" : `${page.segment}, ${share(page.share, 0)} of shoppers`;
    const heading = element(
      "tr", "",
      element("th", "", `Offer, ${row.currency}`),
      hasToday && element("th", "number", "Today"),
      hasBefore && element("th", "number", before),
      element("th", "number", "New"),
      element("th", "number", (hasBefore || hasToday) && `Against ${(hasBefore ? before : "today").toLowerCase()}`),
      hasRates && element("th", "number wide", "Take rate today"),
      element("th", "number wide", "Take rate"),
    );
    return element(
      "div", "panel",
      row.pages.length > 1 && element("p", "title", audience),
      element("div", "scroll", element("table", "offers", element("thead", "", heading), element("tbody", "", ...lines.map(lineOf)))),
      usualBound != null && element("p", "note warn", `${byBound.size > 1 ? "The other prices" : "Every price"}: ${bounds[usualBound]}`),
    );
  }

  function detailsOf(row) {
    const list = (items) => element("ul", "", ...items.map((item) => element("li", "", item)));
    const cell = element(
      "td", "",
      row.why && element("div", "why", element("b", "", "Why it changed"), list(row.why)),
      row.looks && element("div", "notice", list(row.looks)),
      element("div", "panels", ...(row.pages ?? []).map((page) => pageOf(row, page))),
      row.taxRate > 0 && element("p", "note", `Prices include ${share(row.taxRate)} tax. Revenue is net of it.`),
    );
    cell.colSpan = headings.filter((heading) => heading.offsetParent).length || headings.length;
    return element("tr", "details", cell);
  }

  function rowOf(row) {
    const button = element("button", "", row.name);
    const tags = STATES.filter(([, tone, applies]) => tone && applies(row));
    const line = element(
      "tr", "context",
      element("td", "", button, ...tags.flatMap(([title, tone]) => [" ", element("span", `tag ${tone}`, title)])),
      element("td", "number muted wide", number(row.shoppers, row.shoppers >= 100 || Number.isInteger(row.shoppers) ? 0 : 1)),
      element("td", "number muted wide", number(row.baseline, row.decimals), section.dataset.over === "today" && !row.overToday && element("small", "", "à la carte")),
      element("td", "number wide", number(row.revenue, row.decimals)),
      element("td", "number", change(row.uplift)),
      element("td", "number", element("b", "", money(row.gain, row))),
      "compared" in section.dataset && element("td", "number", row.move != null ? change(row.move) : row.why && "offers"),
    );
    button.ariaExpanded = "false";
    line.onclick = () => {
      const wasOpen = button.ariaExpanded === "true";
      button.ariaExpanded = String(!wasOpen);
      if (wasOpen) line.nextSibling.remove();
      else line.after(detailsOf(row));
    };
    return line;
  }

  function totalsOf(rows) {
    const byCurrency = groupBy(rows, (row) => row.currency);
    const gains = currencies.filter((currency) => byCurrency.has(currency)).map((currency) => {
      const all = byCurrency.get(currency);
      const alike = all.some((row) => row.overToday) ? all.filter((row) => row.overToday) : all;
      const gain = sum(alike.map((row) => row.gain));
      const baseline = sum(alike.map((row) => row.shoppers * row.baseline));
      return money(gain, { ...all[0], shoppers: sum(alike.map((row) => row.shoppers)) }) + (baseline > 1e-9 ? ` (${change(gain / baseline)})` : "");
    });
    const count = `${number(rows.length, 0)} of ${number(contexts.length, 0)} contexts`;
    return rows.length ? `${count}, with an expected gain of ${gains.join(", ")}` : "No context matches.";
  }

  let sorted = { key: "gain", sign: -1 };
  let matching = [];

  function sort() {
    const { key, sign } = sorted;
    const byCurrency = AMOUNTS.includes(key);
    contexts.sort((a, b) =>
      (byCurrency && a.currencyRank - b.currencyRank)
      || (a[key] == null) - (b[key] == null)
      || sign * (key === "name" ? natural(a.name, b.name) : a[key] - b[key])
      || (a.name < b.name ? -1 : 1));
    for (const heading of headings) {
      heading.ariaSort = heading.dataset.sort !== key ? "none" : sign > 0 ? "ascending" : "descending";
    }
  }

  function showMore(count) {
    const shown = body.querySelectorAll(".context").length;
    body.append(...matching.slice(shown, shown + count).map(rowOf));
    more.hidden = shown + count >= matching.length;
  }

  function show() {
    const words = form.elements.search.value.toLowerCase().split(/\s+/);
    matching = contexts.filter((row) => words.every((word) => row.words.includes(word)) && filters.every((matches) => matches(row)));
    section.querySelector("#matching").textContent = totalsOf(matching);
    body.replaceChildren();
    showMore(ROWS_AT_A_TIME);
    if (matching.length === 1) body.firstChild.click();
  }

  for (const heading of headings) {
    heading.onclick = () => {
      const key = heading.dataset.sort;
      sorted = { key, sign: key === sorted.key ? -sorted.sign : key === "name" ? 1 : -1 };
      sort();
      show();
    };
  }
  form.oninput = show;
  form.onsubmit = (event) => event.preventDefault();
  more.onclick = () => showMore(4 * ROWS_AT_A_TIME);
  sort();
  show();
  if (matching.length > 1) body.firstChild.click();
}
