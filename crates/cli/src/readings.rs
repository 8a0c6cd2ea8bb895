//! Reading a table whose labels name the unknowns, whatever other columns it has.

use crate::failure::Failure;
use crate::files::Files;
use crate::source::Source;
use pcrm_formats::{Loaded, Model, Reader};
use pcrm_tables::internal::Axis;
use pcrm_tables::{Binding, Records, Whole};

/// A table that is turned so that the unknowns are in its rows.
pub(crate) struct Readings {
    pub(crate) file: Loaded,
    /// Whether they were in its columns.
    pub(crate) is_across: bool,
    /// All its cells, if it has a record in each row. Its unknowns count as the rows of `file` do.
    pub(crate) whole: Option<Whole>,
}

/// How much of a table is needed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Needed {
    Numbers,
    Whole,
}

/// What binding a model to its readings has shown.
#[derive(Default)]
pub(crate) struct Bound {
    /// The model's names that the readings lack, which follow them among the unknowns.
    pub(crate) lacking: Vec<String>,
    pub(crate) is_unused: Vec<bool>,
}

impl Readings {
    /// The reader's own guess at the layout stands if it finds all the `names` that the header has.
    /// Otherwise those names pick the columns.
    pub(crate) fn read(
        files: &mut Files,
        source: &Source,
        reader: Reader<'_>,
        names: &Axis,
        needed: Needed,
    ) -> Result<Self, Failure> {
        let earlier_notes = files.alignment.clone();
        let loaded = files.read(source, reader);
        // Pairing all of a long table's rows with the names would be slow, and in vain.
        let may_be_long = loaded
            .as_ref()
            .is_ok_and(|file| file.total_rows > names.len && file.array.ncols() < names.len);
        if may_be_long
            && names.is_named()
            && let Some(records) = Self::records(files, source, names)?
            && records.locate(&names.naming()).iter().flatten().count() < 2
            && let Some(long) = Self::long(records, names)?
        {
            return Ok(long);
        }
        let is_plain = loaded.as_ref().is_ok_and(|file| file.notes.len() == file.routine_notes);
        let guessed = loaded.map(|mut file| {
            let is_across = files.alignment.oriented(source, &mut file, names);
            Self { file, is_across, whole: None }
        });
        let found = guessed.as_ref().map_or(0, |guessed| guessed.found(names));
        if !names.is_named() || (found == names.len && needed == Needed::Numbers && is_plain) {
            return guessed;
        }
        let Some(mut records) = Self::records(files, source, names)? else { return guessed };
        let used: Vec<usize> = records.locate(&names.naming()).into_iter().flatten().collect();
        if used.len() < names.len.min(2) {
            let Some(long) = Self::long(records, names)? else { return guessed };
            files.alignment = earlier_notes;
            return Ok(long);
        }
        records.skip_units(&used);
        let has_others = records.names().len() > used.len();
        let cases = guessed.as_ref().map_or(0, |guessed| guessed.file.array.ncols());
        if guessed.is_ok() && cases < records.len() {
            records.skip_comments();
        }
        // The reader may take a record such as 0,1 for a second header.
        let has_lost_records =
            guessed.as_ref().is_ok_and(|guessed| guessed.is_across || cases == 1)
                && (cases + 1..=2 * cases + 1).contains(&records.len())
                && records.numbers(&used).is_ok();
        match guessed {
            Ok(guessed) if found >= used.len() && !has_lost_records => {
                Ok(guessed.with_cells(records, used.len(), files, source))
            }
            Err(failure)
                if records.is_empty() || (!has_others && records.numbers(&used).is_err()) =>
            {
                Err(failure)
            }
            _ => {
                files.alignment = earlier_notes;
                let mut file = records.wide(&used, true)?;
                file.transpose();
                Ok(Self { file, is_across: true, whole: None }.with_cells(
                    records,
                    used.len(),
                    files,
                    source,
                ))
            }
        }
    }

    /// `None` for a file that is no text table or sheet.
    fn records(
        files: &mut Files,
        source: &Source,
        names: &Axis,
    ) -> Result<Option<Records>, Failure> {
        files.check_room(source, Files::COPIES_FOR_RECORDS)?;
        Ok(files.records(source, &names.naming()).ok())
    }

    fn long(records: Records, names: &Axis) -> Result<Option<Self>, Failure> {
        let Some((whole, mut file)) = Whole::long(records, &names.naming())? else {
            return Ok(None);
        };
        file.transpose();
        Ok(Some(Self { file, is_across: true, whole: Some(whole) }))
    }

    fn items(&self) -> Axis {
        Axis::of_rows("", "", &self.file)
    }

    fn found(&self, names: &Axis) -> usize {
        names.shared_with(&self.items()).map_or(0, |found| found.0)
    }

    fn with_cells(
        mut self,
        records: Records,
        used: usize,
        files: &mut Files,
        source: &Source,
    ) -> Self {
        let (items, cases) = (self.file.array.nrows(), self.file.array.ncols());
        // One record with at most a name is shown as one case is, with a row for each unknown.
        let is_rich_record = cases == 1 && records.len() == 1 && records.names().len() > used + 1;
        if !(self.is_across || is_rich_record) {
            return self;
        }
        let header = self.file.row_namings().into_iter().map(|naming| records.locate(&naming));
        let columns =
            header.max_by_key(|columns| columns.iter().flatten().count()).unwrap_or_default();
        let has_levels = self.items().naming().levels().count() > 1;
        if records.len() == cases && columns.len() == items && !has_levels {
            self.whole = Some(Whole::wide(records, &columns));
            self.is_across = true;
        } else if records.names().len()
            > items + Axis::of_columns("", &self.file).naming().levels().count()
        {
            files.alignment.warn(format!("{source}: its layout is unusual, so --table has only its numbers and the labels of its cases"));
        }
        self
    }

    /// Gives `model` the readings' own labels and order, if they have labels. Rules need those; a
    /// hierarchy whose names they lack altogether goes by position.
    pub(crate) fn bind(&self, files: &mut Files, model: &mut Model, is_hierarchy: bool) -> Bound {
        let (names, items) =
            (Axis::new("", "", model.lower.len(), &model.column_labels), self.items());
        let Some((_, own)) = names.shared_with(&items).filter(|found| found.0 > 0 || !is_hierarchy)
        else {
            return Bound::default();
        };
        let binding = Binding::new(&model.column_labels, &model.unquoted, &model.only_parts, own);
        binding.warnings.into_iter().for_each(|warning| files.alignment.warn(warning));
        let lacking: Vec<String> =
            binding.lacking.iter().map(|&j| model.column_labels[j].clone()).collect();
        let labels = [own.texts(), lacking.clone()].concat();
        let mut is_unused = vec![true; labels.len()];
        binding.places.iter().for_each(|&place| is_unused[place] = false);
        let unused = labels.iter().zip(&is_unused).filter(|label| *label.1).map(|label| label.0);
        if let Some(unused) =
            pcrm_formats::labels::listed(unused).filter(|_| is_hierarchy && self.is_long())
        {
            files.alignment.warn(format!(
                "the hierarchy does not have the series {unused}, so nothing makes them add up"
            ));
        }
        *model = model.with_columns(&binding.places, labels);
        Bound { lacking, is_unused }
    }

    fn is_long(&self) -> bool {
        self.whole.as_ref().is_some_and(|whole| whole.sets().is_some())
    }
}
