//! Which source file uses which. A name counts for the file that defines it, whatever passes it on, and a
//! method for the file that has its body. Test code is left out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::{self, Visit};
use syn::{Attribute, Expr, ExprMethodCall, ImplItem, Item, ItemImpl, Type, UseTree, Visibility};

/// A file, by its path from the crate's root.
pub type Module = Vec<String>;

/// For each file, the files that it uses, each with one of the names that it takes from there.
pub type Imports = BTreeMap<Module, BTreeMap<Module, String>>;

type Name = Vec<String>;

#[derive(Default)]
struct File {
    defined: BTreeSet<String>,
    aliases: BTreeMap<String, Name>,
    globs: Vec<Name>,
    mentioned: Vec<Name>,
    /// Each is a type's name and a method's.
    methods: BTreeSet<(String, String)>,
    calls: BTreeSet<(String, String)>,
    implementing: String,
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    let conditions = attributes.iter().filter_map(|attribute| attribute.meta.require_list().ok());
    conditions.into_iter().any(|list| list.path.is_ident("cfg") && list.tokens.to_string().contains("test"))
}

impl File {
    fn add_use(&mut self, mut path: Name, tree: &UseTree, is_passed_on: bool) {
        let (name, alias) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.add_use(path, &step.tree, is_passed_on);
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.add_use(path.clone(), tree, is_passed_on);
                }
                return;
            }
            UseTree::Glob(_) => return self.globs.push(path),
            UseTree::Name(name) => (name.ident.to_string(), None),
            UseTree::Rename(rename) => (rename.ident.to_string(), Some(rename.rename.to_string())),
        };
        if name != "self" {
            path.push(name);
        }
        if !is_passed_on {
            self.mentioned.push(path.clone());
        }
        self.aliases.insert(alias.unwrap_or_else(|| path.last().unwrap().clone()), path);
    }
}

impl<'a> Visit<'a> for File {
    fn visit_item(&mut self, item: &'a Item) {
        let (name, attributes) = match item {
            Item::Use(item) if is_for_tests(&item.attrs) => return,
            Item::Use(item) => {
                return self.add_use(Vec::new(), &item.tree, !matches!(item.vis, Visibility::Inherited));
            }
            Item::Mod(item) => (None, &item.attrs),
            Item::Impl(item) => (None, &item.attrs),
            Item::Const(item) => (Some(&item.ident), &item.attrs),
            Item::Enum(item) => (Some(&item.ident), &item.attrs),
            Item::Fn(item) => (Some(&item.sig.ident), &item.attrs),
            Item::Static(item) => (Some(&item.ident), &item.attrs),
            Item::Struct(item) => (Some(&item.ident), &item.attrs),
            Item::Trait(item) => (Some(&item.ident), &item.attrs),
            Item::Type(item) => (Some(&item.ident), &item.attrs),
            Item::Macro(item) => {
                // Such as `bitflags!`, which defines the types that it is given.
                let text = item.mac.tokens.to_string();
                let words: Vec<&str> = text.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
                let types = words.windows(2).filter(|pair| ["struct", "enum"].contains(&pair[0]));
                self.defined.extend(types.map(|pair| pair[1].to_owned()));
                (item.ident.as_ref(), &item.attrs)
            }
            _ => return,
        };
        if !is_for_tests(attributes) {
            self.defined.extend(name.map(ToString::to_string));
            visit::visit_item(self, item);
        }
    }

    fn visit_item_impl(&mut self, block: &'a ItemImpl) {
        if let Type::Path(own) = &*block.self_ty {
            self.implementing = own.path.segments.last().unwrap().ident.to_string();
        }
        for item in block.items.iter().filter(|_| block.trait_.is_none()) {
            if let ImplItem::Fn(method) = item {
                self.methods.insert((self.implementing.clone(), method.sig.ident.to_string()));
            }
        }
        visit::visit_item_impl(self, block);
    }

    /// The receiver's type is known only for `self`, and for a variable that is named after it.
    fn visit_expr_method_call(&mut self, call: &'a ExprMethodCall) {
        if let Expr::Path(receiver) = &*call.receiver
            && let Some(name) = receiver.path.get_ident().map(ToString::to_string)
        {
            let own = if name == "self" {
                self.implementing.clone()
            } else {
                name[..1].to_uppercase() + &name[1..]
            };
            self.calls.insert((own, call.method.to_string()));
        }
        visit::visit_expr_method_call(self, call);
    }

    fn visit_path(&mut self, path: &'a syn::Path) {
        self.mentioned.push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }
}

struct Sources(BTreeMap<Module, File>);

impl Sources {
    fn add(&mut self, module: Module, path: &Path, folder: &Path) {
        let parsed = syn::parse_file(&std::fs::read_to_string(path).unwrap()).unwrap();
        for item in &parsed.items {
            if let Item::Mod(child) = item
                && child.content.is_none()
                && !is_for_tests(&child.attrs)
            {
                let name = child.ident.to_string();
                let own_folder = folder.join(&name);
                let path = if own_folder.is_dir() {
                    own_folder.join("mod.rs")
                } else {
                    own_folder.with_extension("rs")
                };
                self.add([module.clone(), vec![name]].concat(), &path, &own_folder);
            }
        }
        let mut file = File::default();
        file.visit_file(&parsed);
        self.0.insert(module, file);
    }

    /// The file that `name`, as written in `from`, leads to, and the item there. No item for the file itself.
    fn resolve(&self, from: &Module, name: &[String], steps_left: u32) -> Option<(Module, Option<String>)> {
        let steps_left = steps_left.checked_sub(1)?;
        let Some((first, rest)) = name.split_first() else { return Some((from.clone(), None)) };
        let file = &self.0[from];
        let child = [from.clone(), vec![first.clone()]].concat();
        let through = |path: &Name, rest: &[String]| self.resolve(from, &[path, rest].concat(), steps_left);
        match first.as_str() {
            "crate" => self.resolve(&Vec::new(), rest, steps_left),
            "super" => self.resolve(&from.split_last()?.1.to_vec(), rest, steps_left),
            "self" => self.resolve(from, rest, steps_left),
            _ if self.0.contains_key(&child) && !rest.is_empty() => self.resolve(&child, rest, steps_left),
            _ if file.defined.contains(first) => Some((from.clone(), Some(first.clone()))),
            _ if file.aliases.contains_key(first) => through(&file.aliases[first], rest),
            _ if self.0.contains_key(&child) => Some((child, None)),
            _ => {
                let is_ours = |glob: &&Name| {
                    ["crate", "super"].contains(&glob[0].as_str())
                        || self.0.contains_key(&[from.clone(), vec![glob[0].clone()]].concat())
                };
                file.globs.iter().filter(is_ours).find_map(|glob| through(glob, name))
            }
        }
    }
}

/// Reads the library whose `lib.rs` is in `folder`.
pub fn read(folder: &Path) -> Imports {
    let mut sources = Sources(BTreeMap::new());
    sources.add(Vec::new(), &folder.join("lib.rs"), folder);
    let mut imports = Imports::new();
    for (module, file) in &sources.0 {
        let targets = imports.entry(module.clone()).or_default();
        for name in &file.mentioned {
            if let Some((target, Some(item))) = sources.resolve(module, name, 20) {
                targets.entry(target).or_insert(item);
            }
        }
        for call in file.calls.difference(&file.methods) {
            let own_type = sources.resolve(module, std::slice::from_ref(&call.0), 20);
            let has_body = |(other, file): &(&Module, &File)| {
                file.methods.contains(call)
                    && sources.resolve(other, std::slice::from_ref(&call.0), 20) == own_type
            };
            if let Some((target, _)) = sources.0.iter().find(has_body) {
                targets.entry(target.clone()).or_insert(call.1.clone());
            }
        }
        targets.remove(module);
    }
    imports
}
