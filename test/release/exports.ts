import { fileURLToPath } from "node:url";
import ts from "typescript";

/** Every exported name, types included, with the members of each interface. */
export function declaredExports(): Record<string, string[]> {
  const entry = fileURLToPath(new URL("../../src/index.ts", import.meta.url));
  const program = ts.createProgram([entry], {
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    types: [],
  });
  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(program.getSourceFile(entry)!)!;
  return Object.fromEntries(
    checker.getExportsOfModule(module).map((alias) => {
      const symbol = checker.getAliasedSymbol(alias);
      const isInterface = symbol.flags & ts.SymbolFlags.Interface;
      const members = isInterface ? checker.getDeclaredTypeOfSymbol(symbol).getProperties() : [];
      const names = members.map(({ name }) => name).filter((name) => /^[$a-z]/i.test(name));
      return [alias.name, names.toSorted()];
    }),
  );
}
