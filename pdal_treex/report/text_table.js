// Reads a text table as people and spreadsheets save it. The rules are those of io/text/, which `correct` reads by.
// A row has its `line` in the file, from 1, and its `cells` without the empty ones at its end.
const SEPARATORS = ["\t", ";", "|", ",", " "]; // Of two that fit equally well, the first is taken.
const TOP_ROWS = 60; // The header is sought among this many rows.
const MOST_LINES_IN_A_CELL = 40;
const PLAIN_NUMBER = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i;
const GROUPED_NUMBER = /^[-+]?\d{1,3}([ ',.])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?$/; // As in 5.400.002,25.
const NO_NUMBER = /^(|#?n\/a|n\.?[ad]\.?|k\.a\.|-?nan|null|none|-?inf|--?|[?.–—])$/i;

// Its message tells the user what is wrong with a file, and what to do.
class FileFault extends Error {}

function decodeUtf32(bytes, isLittleEndian) {
  const view = new DataView(bytes.buffer);
  const letterAt = (_, i) => String.fromCodePoint(Math.min(view.getUint32(4 * i, isLittleEndian), 0xfffd));
  return Array.from({ length: Math.floor(bytes.length / 4) }, letterAt).join("");
}

// Returns the name of a text's encoding. UTF-16 without a byte-order mark shows in the zeros of its ASCII letters.
function encodingOf([first, second]) {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

// Returns the text in a file's bytes, which are a Uint8Array.
function decodeText(bytes) {
  const startsWith = (...start) => start.every((byte, i) => bytes[i] === byte);
  if (startsWith(0x50, 0x4b, 3, 4) || startsWith(0xd0, 0xcf, 0x11, 0xe0)) {
    throw new FileFault("this page can't read a workbook. Save it as CSV, and load that.");
  }
  if (startsWith(0xff, 0xfe, 0, 0)) return decodeUtf32(bytes, true);
  if (startsWith(0, 0, 0xfe, 0xff)) return decodeUtf32(bytes, false);
  let text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  // The Windows code pages agree in all that a correction is written with.
  if (text.includes("\ufffd") && encodingOf(bytes) === "utf-8") text = new TextDecoder("windows-1252").decode(bytes);
  if (text.includes("\0")) throw new FileFault("it isn't a text file. Choose a CSV file of corrections.");
  return text;
}

// Returns the `line` and the `text` of each line that holds more than separators. A quoted cell may run over several.
function linesOf(text) {
  const texts = text.replace(/[\ufeff\x1a]/g, "").split(/\r\n|\r|\n/);
  const hasOddQuotes = (line) => line.split('"').length % 2 === 0;
  const lines = [];
  for (let index = 0; index < texts.length; index++) {
    const opensACell = hasOddQuotes(texts[index]) && /(^|[\t;|, ])"[^"]*(""[^"]*)*$/.test(texts[index]);
    const ahead = opensACell ? texts.slice(index + 1, index + 1 + MOST_LINES_IN_A_CELL) : [];
    const closing = ahead.findIndex(hasOddQuotes);
    const closesIt = closing >= 0 && /^[^"]*(""[^"]*)*"([\t;|, ]|$)/.test(ahead[closing]);
    const rest = closesIt ? ahead.slice(0, closing + 1) : [];
    const joined = [texts[index], ...rest].join(" ");
    if (/[^\s;,|"`]/.test(joined)) lines.push({ line: index + 1, text: joined });
    index += rest.length;
  }
  return lines;
}

function rowsOf(lines, separator) {
  const cellPattern = new RegExp(` *(?:"((?:[^"]|"")*)"?)?([^${separator}]*)[${separator}]?`, "g");
  const tidy = (cell) => cell.normalize("NFKC").replaceAll("−", "-").replaceAll("’", "'").trim();
  return lines.map(({ line, text }) => {
    const cells = [...text.matchAll(cellPattern)].map(([, quoted = "", bare]) => tidy(quoted + bare));
    while (cells.at(-1) === "") cells.pop();
    return { line, cells, startsQuoted: text.startsWith('"') };
  });
}

const looksNumeric = (cell) => PLAIN_NUMBER.test(cell) || GROUPED_NUMBER.test(cell);

// Returns the row near the top that names the most columns, and their `count`. Without such a row, its line is 0.
function findHeader(rows, namesAColumn) {
  let best = { line: 0, cells: [], count: 0 };
  for (const row of rows.slice(0, TOP_ROWS)) {
    const filled = row.cells.filter(Boolean);
    const isData = 2 * filled.filter(looksNumeric).length >= filled.length;
    const count = isData ? 0 : filled.filter(namesAColumn).length;
    if (count > best.count) best = { ...row, count };
  }
  return best;
}

// Returns the separator under which the header names the most columns, or else under which most cells are numbers.
function separatorOf(lines, namesAColumn) {
  function scored(separator) {
    const rows = rowsOf(lines.slice(0, TOP_ROWS), separator);
    const { line, count } = findHeader(rows, namesAColumn);
    const below = rows.filter((row) => row.line > line);
    // Split at its spaces, a title may name columns too. But the rows under it then stay whole.
    const isSplit = below.length === 0 || below.some((row) => row.cells.length > 1);
    const numbers = rows.flatMap((row) => row.cells).filter(looksNumeric).length;
    return { separator, named: count * isSplit, isSure: separator !== " " && count > 1, numbers };
  }
  const scores = SEPARATORS.map(scored);
  scores.sort((a, b) => b.named - a.named || b.isSure - a.isSure || b.numbers - a.numbers);
  return scores[0].separator;
}

// Says whether a row is a comment, a sentence by itself, a rule of dashes, or the header again.
function isNoData({ cells }, header) {
  const filled = cells.filter(Boolean);
  if (/^(# |#$|\/\/)/.test(cells[0] ?? "")) return true;
  if (filled.every((cell) => /^([-=_:+–]+|[[(]-[\])])$/.test(cell))) return true;
  if (filled.length === 1 && filled[0].split(/\s+/).length >= 3) return true;
  return cells.join().toLowerCase() === header.cells.join().toLowerCase();
}

// Returns the sign that most often stands last in a number. One such as 1,234 may be either, and says little.
function decimalSignOf(rows, separator) {
  const numbers = rows.flatMap((row) => row.cells).filter((cell) => /[.,]\d*$/.test(cell) && looksNumeric(cell));
  const sure = numbers.filter((cell) => !/^[-+]?[1-9]\d{0,2}[.,]\d{3}$/.test(cell));
  if (sure.length === 0) return separator === ";" && numbers.some((cell) => cell.includes(",")) ? "," : ".";
  return 2 * sure.filter((cell) => /,\d*$/.test(cell)).length > sure.length ? "," : ".";
}

// Says whether each row starts with a name that the header has no cell for. R writes its number, or a quoted text.
function hasRowNames(rows, header) {
  const areWider = rows.every(({ cells }) => cells.length === header.cells.length + 1);
  const areCounted = rows.every(({ cells }, i) => cells[0] === String(i + 1));
  return areWider && (areCounted || rows.every((row) => row.startsQuoted));
}

// Returns a table's `headings`, which may be none, its `rows` of data and its `decimal` sign.
function readTable(text, namesAColumn) {
  const lines = linesOf(text);
  const separator = separatorOf(lines, namesAColumn);
  const allRows = rowsOf(lines, separator);
  const header = findHeader(allRows, namesAColumn);
  const rows = allRows.filter((row) => row.line > header.line && !isNoData(row, header));
  const headings = header.count && hasRowNames(rows, header) ? ["", ...header.cells] : header.cells;
  return { headings, rows, decimal: decimalSignOf(rows, separator) };
}

// Returns the number in a cell, NaN if it is empty, and null if it holds text. Where the `decimal` sign is a comma,
// 1.234 may have grouped digits or a stray decimal point, and gives null too.
function numberIn(cell, decimal) {
  const text = cell.replace(/^\(([\d.,]+)\)$|^([\d.,]+)-$/, "-$1$2"); // As accountants write -6.75.
  if (NO_NUMBER.test(text)) return NaN;
  const grouped = GROUPED_NUMBER.exec(text);
  if (PLAIN_NUMBER.test(text)) {
    const isAmbiguous = grouped && grouped[1] !== decimal;
    return isAmbiguous ? null : Number(text.replace(",", "."));
  }
  return grouped && Number(text.replaceAll(grouped[1], "").replace(",", "."));
}
